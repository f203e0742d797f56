"""Searches along kinks in random directions: ``python -m tests.benchmarks.ridges``."""

import argparse
import time
from collections import Counter
from typing import NamedTuple

import numpy as np
import openmdao.api as om
from scipy import optimize, stats

import omuq

TOLERANCE, BOUND = 0.01, 3.0
KINDS = "straight", "sloping", "several", "largest", "bent", "scatter", "blurred", "limit"
SIZES = 2, 3, 4, 6, 3, 8, 10


class Ridge(NamedTuple):
    """The output is ``level(x) + scatter(x) * (u[0] + u[1]) / √2``, but for a blurred kink."""

    kind: str
    function: object
    #: The true mean + 2 std.
    risk: object
    least: float
    start: np.ndarray
    #: If given, the risk must be at most 1, and this times the design is minimized.
    price: np.ndarray | None = None


def drawn(seed, kind=None, size=None):
    """A steep kink across a gentle slope. Its optimum is known by construction."""
    rng = np.random.default_rng(seed)
    kind, size = kind or KINDS[seed % len(KINDS)], size or SIZES[seed % len(SIZES)]
    axes, centre = stats.ortho_group.rvs(size, random_state=rng), rng.uniform(-1, 1, size)
    steep, weights = 10 ** rng.uniform(0.5, 2.5), 10 ** rng.uniform(-2, -1, size)
    count, faces = rng.integers(1, size), rng.normal(size=(min(size, 4), size))
    slope, start = 0.03 * rng.normal(size=size), rng.uniform(-2.5, 2.5, size)

    def kink(z):
        if kind == "several":
            return np.abs(z[:count]).sum()
        if kind == "largest":
            return ((faces - faces.mean(axis=0)) @ z).max()
        return abs(z[0] - 0.3 * z[1] ** 2 * (kind == "bent"))

    def parts(x):
        z = axes @ (x - centre)
        gentle = slope @ x if kind == "sloping" else weights @ z**2
        if kind == "scatter":
            return steep * kink(z), 0.1 + gentle
        return steep * kink(z) + gentle, 0.1

    blur, least, price = 0.005 * (kind == "blurred"), 0.2, None

    def function(x, u):
        level, scatter = parts(x)
        if blur:
            across = axes[0] @ (x - centre)
            level = level + steep * (np.abs(across + blur * u[:, 2]) - abs(across))
        return {"y": level + scatter * (u[:, 0] + u[:, 1]) / np.sqrt(2)}

    def risk(x):
        level, scatter = parts(x)
        if not blur:
            return level + 2 * scatter
        across = abs(axes[0] @ (x - centre))
        folded = stats.foldnorm(min(across / blur, 30), scale=steep * blur)
        mean = folded.mean() - steep * min(across, 30 * blur)
        return level + mean + 2 * np.hypot(scatter, folded.std())

    if kind == "sloping":
        on_kink = {"A_eq": axes[:1], "b_eq": axes[:1] @ centre, "bounds": (-BOUND, BOUND)}
        least += optimize.linprog(slope, **on_kink).fun
    elif kind == "blurred":
        least = risk(centre)
    elif kind == "limit":
        # Along the kink the risk reaches 1 at a distance of 1, with the slope of the price.
        weights[1], price = 0.8, 1.6 * axes[1]
        least = price @ centre - 1.6
    return Ridge(kind, function, risk, least, start, price)


class WithPartials(om.ExplicitComponent):
    """A ridge's output. Its partials are one-sided, as an adjoint's are at a kink."""

    def initialize(self):
        self.options.declare("ridge")

    def setup(self):
        self.add_input("x", self.options["ridge"].start)
        self.add_input("u", np.zeros(3))
        self.add_output("y")
        self.declare_partials("y", "*")

    def compute(self, inputs, outputs):
        outputs["y"] = self._output(inputs["x"], inputs["u"])

    def compute_partials(self, inputs, partials):
        x, u = inputs["x"], inputs["u"]
        partials["y", "x"] = optimize.approx_fprime(x, lambda own: self._output(own, u), 1e-9)
        partials["y", "u"] = optimize.approx_fprime(u, lambda own: self._output(x, own), 1e-4)

    def _output(self, x, u):
        return self.options["ridge"].function(x, u[None])["y"][0]


def study(ridge, driver, seed=0, **options):
    """An OpenMDAO problem, set up."""
    model = omuq.FunctionModel(ridge.function, vectorized=True)
    if isinstance(driver, omuq.GradientDriver):
        model = omuq.SystemModel(WithPartials(ridge=ridge), check_derivatives=False)
    uq = omuq.EstimatorComp(model=model, seed=seed, **options)
    uq.add_design_input("x", ridge.start.copy())
    uq.add_random_input("u", stats.norm(np.zeros(3), 1))
    uq.add_statistic("risk", omuq.Mean("y") + 2 * omuq.Std("y"), rmse=TOLERANCE)
    prob = om.Problem(driver=driver, reports=False)
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=-BOUND, upper=BOUND)
    if ridge.price is None:
        prob.model.add_objective("risk")
    else:
        shop = om.ExecComp("price = dot(c, x)", c=ridge.price, x=ridge.start.copy())
        prob.model.add_subsystem("shop", shop, promotes=["*"])
        prob.model.add_objective("price")
        prob.model.add_constraint("risk", upper=1.0)
    return prob.setup()


def shortfall(ridge, x):
    """How far a design is from the optimum, or beyond its limit, in tolerances."""
    if ridge.price is None:
        return (ridge.risk(x) - ridge.least) / TOLERANCE
    return max(ridge.price @ x - ridge.least, ridge.risk(x) - 1) / TOLERANCE


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--first", type=int, default=0, help="omuq was developed on those under 1000"
    )
    parser.add_argument("--count", type=int, default=56)
    parser.add_argument("--driver", default="TrustRegionDriver")
    given, tally, small = parser.parse_args(), Counter(), []
    for seed in range(given.first, given.first + given.count):
        ridge, start = drawn(seed), time.process_time()
        prob = study(ridge, getattr(omuq, given.driver)(), seed)
        outcome = prob.run_driver()
        gap, cost = shortfall(ridge, prob["x"]), prob.model.uq.total_cost
        tally["reached" if gap <= 2 else "short", outcome.exit_status] += 1
        small += [cost] * (len(ridge.start) == 3)
        print(
            f"{seed} {ridge.kind:9} {len(ridge.start):2} {outcome.exit_status:16} gap {gap:6.2f} "
            f"cost {cost:6.0f} {time.process_time() - start:4.0f} s",
            flush=True,
        )
    print(dict(tally), "in 3 variables:", sorted(small))


if __name__ == "__main__":
    main()
