"""The tail risk of docs/figures.md.

``python -m tests.benchmarks.tail_risk [part ...]``, where a part is one of ``PARTS``.
"""

import functools
import runpy
import sys
import time
from pathlib import Path

import numpy as np
from scipy import stats

import omuq
from omuq.testing.scoring import score
from omuq_components.cross_in_tray import cross_in_tray
from omuq_components.rastrigin import FLAWS, low_fidelity_rastrigin, rastrigin
from tests.components.tail_reference import STRUCTURES, composite_samples, upper_tail
from tests.estimators.importance_sampling.tail_problems import FORMS, LIMIT_STATES

EXAMPLES = Path(__file__).parents[2] / "examples"
RISK = omuq.CVaR("y", 0.99)
RASTRIGIN = {0.9: 18.879, 0.0: 18.454}


def pair(correlation):
    covariance = 4 * np.array([[1, correlation], [correlation, 1]])
    return {("x1", "x2"): stats.multivariate_normal([0, 0], covariance)}


def vectorized(function, **options):
    return omuq.FunctionModel(function, vectorized=True, **options)


def report(title, model, inputs, statistic, truth, seeds=50, **options):
    options, start = {"estimator": omuq.MFIS(), **options}, time.process_time()
    results = [
        omuq.estimate(model, inputs, {"s": statistic}, seed=seed, **options)
        for seed in range(seeds)
    ]
    errors = np.array([result["s"].value / truth - 1 for result in results])
    found = score([result["s"] for result in results], truth)
    runs = np.mean([list(result.runs_by_model.values()) for result in results], axis=0)
    print(
        f"{title:34} error {np.abs(errors).mean():.3%} (rms {np.sqrt(np.mean(errors**2)):.3%}), "
        f"ratio {found.ratio:.2f}, coverage {found.coverage:.2f}, runs {runs.round()}, "
        f"most cost {max(result.cost for result in results):.1f}, "
        f"dropped {np.mean([bool(result.fallbacks) for result in results]):.0%}, "
        f"{(time.process_time() - start) / seeds:.1f} s",
        flush=True,
    )


def functions():
    model = vectorized(rastrigin)
    for correlation, truth in RASTRIGIN.items():
        for estimator in omuq.SurrogateSampling(), omuq.MFIS():
            title, inputs = f"Rastrigin {correlation}, {estimator!r}", pair(correlation)
            report(title, model, inputs, RISK, truth, estimator=estimator, budget=300)
    for flaw in FLAWS:
        # So cheap that the high-fidelity runs stay at 150 even if it is dropped.
        cheap = vectorized(functools.partial(low_fidelity_rastrigin, flaw=flaw), cost=0.001)
        options = {"low_fidelity": [cheap], "estimator": omuq.MFIS(low_fidelity_runs=150)}
        report(f"Rastrigin, {flaw}", model, pair(0.9), RISK, 18.879, 20, budget=150.2, **options)
    report("Cross-in-tray", vectorized(cross_in_tray), pair(0.9), RISK, -9.998, budget=400)


def rare():
    """Two limit states, each passed with a probability of 1e-4."""
    normal = stats.norm()
    inputs, chance = {"u": normal, "v": normal}, omuq.Probability("y", above=0)
    grid, weights = np.polynomial.hermite_e.hermegauss(101)
    offsets = np.linspace(3, 4, 1001)
    chances = normal.sf(offsets[:, None] + 0.2 * grid**2 + 0.3 * np.sin(grid)) @ weights
    offset = np.interp(np.log(1e4), -np.log(chances / weights.sum()), offsets)
    limit = normal.isf(1 - np.sqrt(1 - 1e-4))

    def curved(u, v):
        along, across = (u + v) / np.sqrt(2), (u - v) / np.sqrt(2)
        return {"y": along - offset - 0.2 * across**2 - 0.3 * np.sin(across)}

    def two_modes(u, v):
        return {"y": np.maximum(u - limit, 3 * (-v - limit))}

    for function in curved, two_modes:
        model, title = vectorized(function), f"1e-4, {function.__name__}"
        report(title, model, inputs, chance, 1e-4, rtol=0.1, budget=500)


def judge(name, case, seeds, **options):
    """Seeds from 5000 were not used to develop the method."""
    start = time.process_time()
    results = [case.estimate(seed, **options) for seed in range(5000, 5000 + seeds)]
    estimates = [result["s"] for result in results]
    errors, reported = np.array([(own.value - case.truth, own.rmse) for own in estimates]).T
    found = score(estimates, case.truth) if errors.any() else None
    print(
        f"{name:28} {options or case.tolerance} "
        + (f"ratio {found.ratio:.2f}, coverage {found.coverage:.2f}, " if found else "exact, ")
        + f"over 4 RMSE {np.mean(np.abs(errors) > 4 * reported):.0%}, "
        f"runs {np.mean([result.cost for result in results]):.0f}, "
        f"unconverged {np.mean([not result.converged for result in results]):.0%}, "
        f"{(time.process_time() - start) / seeds:.1f} s",
        flush=True,
    )


def hidden():
    """Failure modes that a surrogate is slow to find."""
    for name in "RP110", "RP57":
        judge(name, LIMIT_STATES[name], 100)


def limit_states():
    for name, case in LIMIT_STATES.items():
        judge(name, case, 10)


def forms():
    """Steps, gaps, long tails and hinges. The hinge's tolerance would take thousands of runs."""
    for name, case in FORMS.items():
        judge(name, case, 40, **({"budget": 200} if name.startswith("hinge") else {}))


def reference(name, scrambles=8, count=8192):
    """The CVaR and its standard error. The coarse mesh picks twice the tail for the fine one."""
    function, output, tables = STRUCTURES[name]
    values, margin = [], np.inf
    for seed in range(scrambles):
        samples = composite_samples(*tables, count, seed)
        order = np.argsort([-function(**sample, mesh="coarse")[output] for sample in samples])
        fine = np.array([function(**samples[row])[output] for row in order[: count // 50]])
        values.append(np.r_[fine, np.full(count - len(fine), fine.min())])
        margin = min(margin, upper_tail(values[-1])[0] - fine[-20:].max())
    assert margin > 0, "the coarse mesh may have left out some of the tail"
    error = np.std([upper_tail(own)[1] for own in values], ddof=1) / np.sqrt(scrambles)
    return upper_tail(np.concatenate(values))[1], error


def composites():
    for name, example in ("plate", "composite_plate"), ("joint", "t_joint"):
        truth, error = reference(name)
        print(f"Reference of the {name}: {truth:.6g} +/- {error:.2g}")
        script = runpy.run_path(EXAMPLES / f"{example}.py")
        options = {key: script[key] for key in ("estimator", "budget")}
        problem = script["fine"], script["inputs"], script["risk"]
        report(name, *problem, truth, 10, low_fidelity=[script["coarse"]], **options)


PARTS = {
    "functions": functions,
    "rare": rare,
    "hidden": hidden,
    "limit-states": limit_states,
    "forms": forms,
    "composites": composites,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
