"""What each estimator costs: ``python -m tests.benchmarks.estimators``.

The horn's finite elements are replaced by the accurate reduced basis, which agrees with them to
1e-5.
"""

import argparse
import functools

import numpy as np

import omuq
from omuq_components.horn import reduced_basis_reflection
from tests.components.horn_reference import true_risk
from tests.estimators.short_column_study import REFERENCES, estimate_column, mean_cost, optimal_cost
from tests.mdao.driver_studies import HORN_INPUTS, HORN_RISK, accurate_horn, horn_study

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


def replay(designs, truths, estimator, projection, seed):
    """The cost of all the designs, and the root mean square of real over reported error."""

    def coarse(half_widths, **samples):
        basis = {"size": 30, "projection": projection}
        return {"reflection": reduced_basis_reflection(half_widths, **samples, **basis)}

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
    results = [estimate(design={"half_widths": design}) for design in designs]
    values, errors = np.array([(r["risk"].value, r["risk"].rmse) for r in results]).T
    costs = np.array([result.cost for result in results])
    return costs, np.sqrt(np.mean((values - truths) ** 2) / np.mean(errors**2))


def horn(seed):
    prob = horn_study(omuq.BOBYQADriver(), seed)
    prob.run_driver()
    visited = (tuple(result.design["half_widths"]) for result in prob.model.uq.history)
    designs = np.array(list(dict.fromkeys(visited)))
    truths = [true_risk(design) for design in designs]
    gaps = [np.abs(designs[:k] - designs[k]).max(axis=1).min() for k in range(1, len(designs))]
    near = np.array([np.inf, *gaps]) < 0.01
    print(f"Horn, w = 40, RMSE 1e-3: the {len(designs)} designs of one BOBYQADriver run, replayed")
    print(f"{near.sum()} of them are near: within 0.01 of an earlier one")
    print(f"{'':30}{'cost':>8} {'share':>6} {'near':>6} {'thesis':>6}  real/reported error")
    plain = None
    for method, thesis in THESIS.items():
        for projection in ["transpose", "conjugate"] if method._needs_low_fidelity else [""]:
            costs, ratio = replay(designs, truths, method(), projection, seed + 1)
            plain = costs if plain is None else plain
            print(
                f"  {method.__name__:17}{projection:11}{costs.sum():8,.0f} "
                f"{costs.sum() / plain.sum():6.1%} {costs[near].sum() / plain[near].sum():6.1%} "
                f"{thesis / THESIS[omuq.MonteCarlo]:6.1%}  {ratio:.2f}",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    short_column()
    horn(arguments.seed)


if __name__ == "__main__":
    main()
