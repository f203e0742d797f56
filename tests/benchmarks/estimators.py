"""What each estimator costs: ``python -m tests.benchmarks.estimators``.

The horn's finite elements are replaced by the accurate reduced basis, which agrees with them to
1e-5.
"""

import argparse
import contextlib
import functools

import nlopt
import numpy as np
from scipy import stats

import omuq
from omuq.testing.scoring import score
from omuq_components.horn import LOWER, STRAIGHT_FLARE, UPPER, reduced_basis_reflection
from tests.components.horn.horn_reference import OPTIMAL_RISK, true_risk
from tests.estimators.methods.short_column_study import (
    REFERENCES,
    estimate_column,
    mean_cost,
    optimal_cost,
)
from tests.mdao.drivers.driver_studies import (
    HORN_INPUTS,
    HORN_RISK,
    accurate_horn,
    coarse_horn,
    horn_study,
)

COLUMN_SEEDS = 200
#: Table 3.1 of Ng (2013).
THESIS = {
    omuq.MonteCarlo: 209_096,
    omuq.InformationReuse: 82_928,
    omuq.Multifidelity: 48_595,
    omuq.Combined: 19_449,
}


def short_column():
    print("Short column, Multifidelity with w = 20")
    for name, (statistic, reference) in REFERENCES.items():
        found = estimate_column(statistic, omuq.Multifidelity(), 20, rmse=1e-3)["s"]
        (correlation,) = found.correlations.values()
        print(
            f"  {name:10} {found.value:.4f} +/- {found.rmse:.4f}, reference {reference}, "
            f"correlation {correlation:.3f}"
        )
    print(f"Cost of an RMSE of 0.01 in the mean, over {COLUMN_SEEDS} seeds")
    plain = REFERENCES["variance"][1] / 0.01**2
    for estimator, speedup, theory in (
        (omuq.MonteCarlo(), 1, plain),
        (omuq.Multifidelity(), 5, optimal_cost(plain, 0.985, 5)),
        (omuq.Multifidelity(), 20, optimal_cost(plain, 0.985, 20)),
    ):
        cost = mean_cost(estimator, speedup, COLUMN_SEEDS)
        print(f"  {estimator!r:16} w = {speedup:2}: {cost:5.0f}, in theory {theory:5.0f}")


def horn_estimator(estimator, projection, seed):
    """A function from a design to its result, with a cache of its own."""
    coarse = functools.partial(coarse_horn, projection=projection)
    estimate = functools.partial(
        omuq.estimate,
        omuq.FunctionModel(accurate_horn, vectorized=True),
        HORN_INPUTS,
        {"risk": HORN_RISK},
        low_fidelity=[omuq.FunctionModel(coarse, cost=1 / 40, vectorized=True)],
        estimator=estimator,
        rmse=1e-3,
        seed=seed,
        cache=omuq.DesignCache(),
    )
    return lambda design: estimate(design={"half_widths": design})


def our_designs(seed):
    prob = horn_study(omuq.BOBYQADriver(), seed)
    prob.run_driver()
    return [result.design["half_widths"] for result in prob.model.uq.history]


def plain_bobyqa_designs(seed):
    """The thesis's kind of search, whose steps shrink far under the noise."""
    estimate, designs = horn_estimator(omuq.Combined(), "conjugate", seed), []

    def risk(design, gradient):
        designs.append(design.copy())
        return estimate(design.copy())["risk"].value

    search = nlopt.opt(nlopt.LN_BOBYQA, len(LOWER))
    search.set_min_objective(risk)
    search.set_lower_bounds(LOWER)
    search.set_upper_bounds(UPPER)
    search.set_xtol_abs(1e-6)
    with contextlib.suppress(nlopt.RoundoffLimited):
        search.optimize(STRAIGHT_FLARE)
    return designs


def ideal_reuse(designs):
    """The share of Monte Carlo's cost that eq. 3.3 gives, from exact correlations and no pilot."""
    points = stats.qmc.Sobol(3, rng=0).random(2048).T
    samples = [d.ppf(u) for d, u in zip(HORN_INPUTS.values(), points, strict=True)]
    outputs = [reduced_basis_reflection(design, *samples) for design in designs]
    influence = np.array([y + 1.5 * (y - y.mean()) ** 2 / y.std() for y in outputs])
    plain, explained = influence.var(axis=1) / 1e-3**2, np.corrcoef(influence) ** 2
    total = plain[0]
    for k in range(1, len(designs)):
        nearest = np.linalg.norm(designs[:k] - designs[k], axis=1).argmin()
        pairs = np.arange(1, plain[k] + 1)
        worth = pairs / (1 - explained[k, nearest] / (1 + pairs / plain[nearest]))
        total += min(2 * pairs[np.argmax(worth >= plain[k])], plain[k])
    return total / plain.sum()


def replay(title, visited, seed):
    designs = np.array(list(dict.fromkeys(map(tuple, visited))))
    truths = np.array([true_risk(design) for design in designs])
    print(
        f"Horn, w = 40, RMSE 1e-3: the {len(designs)} designs of {title}, the best "
        f"{truths.min() - OPTIMAL_RISK:.4f} above the optimum"
    )
    print(f"{'':30}{'cost':>8} {'share':>6} {'thesis':>6}  real/reported error")
    plain = None
    for method, thesis in THESIS.items():
        is_multifidelity = method._estimator_spec.needs_low_fidelity
        for projection in ["transpose", "conjugate"] if is_multifidelity else [""]:
            results = list(map(horn_estimator(method(), projection, seed), designs))
            cost = sum(result.cost for result in results)
            plain = plain or cost
            ratio = score([result["risk"] for result in results], truths).ratio
            print(
                f"  {method.__name__:17}{projection:11}{cost:8,.0f} {cost / plain:6.1%} "
                f"{thesis / THESIS[omuq.MonteCarlo]:6.1%}  {ratio:.2f}",
                flush=True,
            )
    print(f"  Reuse by eq. 3.3, from exact correlations: {ideal_reuse(designs):.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    short_column()
    for title, search in ("BOBYQADriver", our_designs), ("plain BOBYQA", plain_bobyqa_designs):
        replay(title, search(arguments.seed), arguments.seed + 1)


if __name__ == "__main__":
    main()
