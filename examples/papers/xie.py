"""Means of polynomials from a few runs at Gauss points (Xie et al. 2019, section 4).

The first three models are the paper's own. The last, of mixed degrees, is ours: the paper allows a
number of points for each input, and gives no example of it.
"""

import math
from typing import Any

from scipy import stats

import omuq

#: Each term is a coefficient, and the power of each input in it.
Terms = list[tuple[float, dict[str, int]]]
#: The runs of a case, and its mean.
Figures = tuple[int, float]

SIX_INPUTS: Terms = [
    (1.5, {}),
    (1, {"x5": 1}),
    (-0.5, {"x1": 2}),
    (-2, {"x6": 3}),
    (5, {"x1": 3, "x2": 1}),
    (4, {"x2": 2, "x4": 3}),
    (3, {"x5": 2, "x6": 2}),
    (2, {"x3": 1, "x5": 2}),
    (0.5, {"x1": 2, "x2": 2, "x5": 3}),
    (-0.5, {"x2": 1, "x3": 2, "x4": 1}),
]
#: Runs, and the means under normal and uniform inputs, as printed in table 1: by τ, and by the
#: level of a sparse grid of Gauss points.
COLLOCATIONS = {
    None: (64, 23.8047, 2.9306),
    3: (64, 23.8047, 2.9306),
    2: (32, 23.8047, 2.9306),
    1: (8, 23.8047, 2.9306),
}
SPARSE_GRIDS = {4: (389, 23.8047, 2.9306), 3: (85, 23.7813, 2.9301), 2: (13, 22.6250, 2.8646)}


def cubics(inputs: dict[str, Any]) -> Terms:
    return [(1, {name: power}) for name in inputs for power in (1, 2, 3)]


def exact_mean(terms: Terms, inputs: dict[str, Any]) -> float:
    """From the moments of the inputs, without omuq."""
    return sum(
        coefficient * math.prod(inputs[name].moment(power) for name, power in powers.items())
        for coefficient, powers in terms
    )


def model_of(terms: Terms) -> omuq.FunctionModel:
    def polynomial(**x: Any) -> dict[str, Any]:
        products = (c * math.prod(x[name] ** k for name, k in own.items()) for c, own in terms)
        return {"y": sum(products)}

    return omuq.FunctionModel(polynomial, vectorized=True)


def collocate(terms: Terms, inputs: dict[str, Any], *rule: Any, **options: Any) -> omuq.Result:
    estimator = omuq.Collocation(*rule, **options)
    return omuq.estimate(model_of(terms), inputs, {"mean": omuq.Mean("y")}, estimator=estimator)


def figures(result: omuq.Result) -> Figures:
    return round(result.cost), float(result["mean"].value)


def sparse_grid(terms: Terms, inputs: dict[str, Any], level: int) -> Figures:
    chaos = omuq.ChaosExpansion(level - 1, fit="quadrature")
    trained = omuq.train_surrogate(model_of(terms), inputs, "y", surrogate=chaos, test_runs=0)
    return round(trained.cost), float(trained.mean["y"])


def show(title: str, exact: float, ours: dict[str, Figures], paper: dict[str, Figures]) -> None:
    print(f"\n{title}. The exact mean is {exact:.4f}.")
    print(f"  {'':24}{'Runs':>6}{'Mean':>12}" + f"{'Paper: runs':>14}{'mean':>12}" * bool(paper))
    for method, (runs, mean) in ours.items():
        printed = "{:14}{:12}".format(*paper[method]) if paper else ""
        print(f"  {method:24}{runs:6}{mean:12.4f}{printed}")


def show_polynomial(result: omuq.Result, paper: dict[str, float]) -> None:
    for term, printed in paper.items():
        ours = result.details["polynomial"]["y"][term]
        print(f"  {'Coefficient of ' + term:30}{ours:12.4f}{printed:26}")


def three_inputs() -> dict[str, Figures]:
    inputs = {"x1": stats.expon(scale=0.5), "x2": stats.uniform(5, 15), "x3": stats.uniform(5, 5)}
    terms = [(1.0, {}), *cubics(inputs)]
    fraction = collocate(terms, inputs, 1)
    ours = {
        "M-PCM": figures(collocate(terms, inputs, None)),
        "M-PCM-OFFD, tau = 1": figures(fraction),
    }
    paper = {"M-PCM": (8, 3381.1), "M-PCM-OFFD, tau = 1": (4, 3381.1)}
    show("4.1, three inputs", exact_mean(terms, inputs), ours, paper)
    show_polynomial(fraction, {"1": -4442.2, "x1": 6.5, "x2": 513.5, "x3": 186.8})
    return ours


def fifty_inputs() -> dict[str, Figures]:
    inputs = {f"x{number}": stats.uniform() for number in range(1, 51)}
    terms = cubics(inputs)
    fraction = collocate(terms, inputs, 1)
    ours = {"M-PCM-OFFD, tau = 1": figures(fraction)}
    show("4.2, fifty inputs", exact_mean(terms, inputs), ours, dict.fromkeys(ours, (64, 55.1667)))
    show_polynomial(fraction, {"1": -15.6667, "x1": 2.8333, "x50": 2.8333})
    print("  The paper's mean and constant are 1 too high for the model that it states.")
    return ours


def six_inputs(kind: str) -> dict[str, Figures]:
    """Some terms have three inputs, so below τ = 3 an exact mean is the luck of the design."""
    column, law = {"normal": (0, stats.norm(1, 0.5)), "uniform": (1, stats.uniform())}[kind]
    inputs = {f"x{number}": law for number in range(1, 7)}
    ours, paper = {}, {}
    for tau, (runs, *means) in COLLOCATIONS.items():
        method = f"M-PCM-OFFD, tau = {tau}" if tau else "M-PCM"
        ours[method] = figures(collocate(SIX_INPUTS, inputs, tau))
        paper[method] = runs, means[column]
    for level, (runs, *means) in SPARSE_GRIDS.items():
        method = f"Sparse grid, level {level}"
        ours[method] = sparse_grid(SIX_INPUTS, inputs, level)
        paper[method] = runs, means[column]
    show(f"4.3, six {kind} inputs", exact_mean(SIX_INPUTS, inputs), ours, paper)
    return ours


def mixed_degrees() -> dict[str, Figures]:
    """n points are exact to degree 2n - 1, so the degrees 5, 1, 7 and 3 need 3, 1, 4 and 2."""
    inputs = {"a": stats.expon(), "b": stats.uniform(), "c": stats.norm(1), "d": stats.uniform()}
    terms: Terms = [(1, {"a": 5, "b": 1}), (1, {"c": 7, "d": 3})]
    rules = {
        "2 points each": 2,
        "4 points each": 4,
        "3, 1, 4 and 2 points": {"a": 3, "b": 1, "c": 4},
    }
    ours = {name: figures(collocate(terms, inputs, None, points=n)) for name, n in rules.items()}
    show("Not in the paper: a^5 b + c^7 d^3", exact_mean(terms, inputs), ours, {})
    return ours


if __name__ == "__main__":
    three_inputs()
    fifty_inputs()
    six_inputs("normal")
    six_inputs("uniform")
    mixed_degrees()
