from functools import partial

import numpy as np
import openmdao.api as om
import pytest

from omuq_components.lorenz import Lorenz, lorenz
from omuq_components.trajectory import simulate
from tests.components.ode_reference import MODELS, adaptive_solution, sobol_inputs

every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)

forced_decay = partial(
    simulate,
    lambda t, state, rate, start: [np.cos(t) - rate * state[0]],
    lambda rate, start: [start],
    outputs=lambda times, states, **_: {"y": states[0]},
    max_step=0.1,
)


@pytest.mark.parametrize("shape", [(), (0,), (3, 1500)])
def test_forced_decay_has_its_closed_form_at_uneven_times(shape):
    rate, t = np.random.default_rng(0).uniform(0, 2, shape), np.array([0, 0.013, 0.7, 2.05])
    values = forced_decay(t, inputs={"rate": rate, "start": 3})["y"]
    rate = rate[..., None]
    decay = np.exp(-rate * t)
    exact = 3 * decay + (rate * (np.cos(t) - decay) + np.sin(t)) / (1 + rate**2)
    np.testing.assert_allclose(values, exact, atol=1e-11, rtol=0, strict=True)


@pytest.mark.parametrize("times", [[], 1.0, [[1.0]], [-1, 1], [2, 1], [1, 1], [np.nan], [np.inf]])
def test_unusable_times_are_refused(times):
    with pytest.raises(ValueError, match="increasing"):
        lorenz(0.5, 0.5, 15, times=times)
    with pytest.raises(ValueError, match="increasing"):
        Lorenz(times=times)


@every_model
def test_fixed_steps_agree_with_an_adaptive_integrator(model):
    inputs = sobol_inputs({name: (m, 2 * std) for name, (m, std) in model.inputs.items()}, 16)
    exact = model.outputs(model.times, adaptive_solution(model, inputs), **inputs)[model.output]
    error = np.abs(model.function(**inputs)[model.output] - exact)
    assert (error < 1e-6 * exact.std(axis=0)).all()


@every_model
def test_sample_does_not_depend_on_its_batch(model):
    inputs = sobol_inputs(model.inputs, 64)
    together = model.function(**inputs)[model.output]
    for part in (5, slice(7, 20)):
        apart = model.function(**{name: x[part] for name, x in inputs.items()})[model.output]
        np.testing.assert_array_equal(apart, together[part])


@every_model
def test_component_gives_the_function_at_the_means_and_its_derivatives(model):
    times = np.array([0.2, 0.3])
    problem = om.Problem(reports=False)
    problem.model.add_subsystem("ode", model.component(times=times), promotes=["*"])
    problem.setup()
    problem.run_model()
    totals = problem.compute_totals(model.output, list(model.inputs), return_format="array")

    means, stds = np.transpose(list(model.inputs.values()))
    steps = 1e-4 * np.diag(stds)
    middle, above, below = (
        model.function(*points.T, times=times)[model.output]
        for points in (means, means + steps, means - steps)
    )
    assert problem[model.output] == pytest.approx(middle)
    assert totals * stds == pytest.approx((above - below).T / 2e-4, rel=1e-5, abs=1e-7)
