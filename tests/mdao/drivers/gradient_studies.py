"""Small problems for the tests of GradientDriver, whose optima have closed forms."""

from collections import Counter

import numpy as np
import openmdao.api as om
import pytest
from scipy import stats

import omuq

#: The calls of every `Formula` in this process, by its label and the kind of call.
CALLS = Counter()


def bowl(x, u):
    """Its mean is least, and 1, at (0.3, 0.3)."""
    return np.sum((x - 0.3) ** 2) + 0.5 * x[0] * u[0] + u[0] ** 2


def loss(x, u):
    """Normal, with the deviation x[0] / 2. Mean + k std is least at (1 - k / 4, 1)."""
    return np.sum((x - 1) ** 2) + 0.5 * x[0] * u[0]


class Formula(om.ExplicitComponent):
    """``y = function(x, u)``, with exact partials times any ``factors``, by input."""

    def __init__(self, function=bowl, sizes=(2, 1, 1), factors=None, label="high"):
        super().__init__()
        self.function, self.sizes, self.label = function, sizes, label
        self.factors = {"x": 1, "u": 1} | (factors or {})

    def setup(self):
        self.add_input("x", np.ones(self.sizes[0]))
        self.add_input("u", np.zeros(self.sizes[1]))
        self.add_output("y", shape=self.sizes[2])
        self.declare_partials("y", [name for name in "xu" if self.factors[name] is not None])

    def compute(self, inputs, outputs):
        CALLS[self.label, "runs"] += 1
        outputs["y"] = self.function(inputs["x"], inputs["u"])

    def compute_partials(self, inputs, partials):
        CALLS[self.label, "gradients"] += 1
        for name, factor in self.factors.items():
            if factor is not None:
                steps = 1e-30j * np.eye(len(inputs[name]))
                moved = [self.function(**{**inputs, name: inputs[name] + step}) for step in steps]
                partials["y", name] = factor * np.imag(moved).T / 1e-30


def estimator(function=bowl, statistics=None, start=(1.0, 1.0), random=None, rmse=0.01, **options):
    """``sizes`` and ``factors`` go to the `Formula`, unless a ``model`` is given."""
    sizes = options.pop("sizes", (len(start), 1, 1))
    model = Formula(function, sizes, options.pop("factors", None))
    uq = omuq.EstimatorComp(**{"model": model, "seed": 0, **options})
    uq.start = np.array(start, float)
    uq.add_design_input("x", uq.start)
    uq.add_random_input("u", random or stats.norm())
    for name, statistic in (statistics or {"f": omuq.Mean("y")}).items():
        uq.add_statistic(name, statistic, **(rmse if isinstance(rmse, dict) else {"rmse": rmse}))
    return uq


def problem(*parts, bounds=(-2, 2), limits=None, driver=None, scaler=None, **variable):
    """Minimize ``f`` by ``x``. It is not yet set up."""
    prob = om.Problem(driver=omuq.GradientDriver(**driver or {}), reports=False)
    for name, part in zip(("uq", "second", "third"), parts, strict=False):
        prob.model.add_subsystem(name, part, promotes=["*"])
    prob.model.set_input_defaults("x", parts[0].start)
    prob.model.add_design_var("x", lower=bounds[0], upper=bounds[1], **variable)
    prob.model.add_objective("f", scaler=scaler)
    for name, limit in (limits or {}).items():
        prob.model.add_constraint(name, **limit)
    return prob


def study(*args, bounds=(-2, 2), driver=None, **options):
    return problem(estimator(*args, **options), bounds=bounds, driver=driver).setup()


def solved(prob):
    assert prob.run_driver().exit_status == "SUCCESS"
    return prob


def ending(prob):
    with pytest.warns(om.DriverWarning):
        result = prob.run_driver()
    assert not result.success
    return result.exit_status
