"""A valid distribution that is seldom meant gives a warning before any run."""

import numpy as np
import pytest
from scipy import stats

import omuq
from tests.mdao.wrapping.wrapped_models import Unrunnable, problem_of


def set_up(distribution, name="width", value=10.0, **options):
    uq = omuq.EstimatorComp(model=omuq.SystemModel(Unrunnable, values={name: value}), budget=10)
    uq.add_random_input(name, distribution, **options)
    uq.add_statistic("mean", omuq.Mean("stress"))
    problem_of(uq).setup()


@pytest.mark.parametrize(
    ("distribution", "apply", "advice"),
    [
        (stats.uniform(20, 24), "set", r"between 20 and 44.*stats\.uniform\(20, 4\)"),
        (stats.uniform(5, 15), "set", r"stats\.uniform\(5, 10\)"),
        (stats.uniform(-0.1, 0.1), "add", r"stats\.uniform\(-0\.1, 0\.2\)"),
        (stats.uniform(0.5, 1.5), "scale", r"stats\.uniform\(0\.5, 1\)"),
        (stats.truncnorm(8, 12), "set", r"\(limit - loc\) / scale"),
        (stats.truncnorm(1, 3, loc=2, scale=0.5), "set", r"\(limit - loc\) / scale"),
        (stats.weibull_min(2, 9), "set", "shifted by 9.*scale=9"),
        (stats.expon(5), "set", "scale=5"),
        (stats.lognorm(10, 1), "set", "For a mean m and a deviation s"),
        (stats.norm(0, 0.02), "scale", r"stats\.norm\(1, 0\.02\)"),
        (stats.norm(10, 0.1), "add", "doubles it"),
    ],
)
def test_slip_is_warned_of_with_what_to_write(distribution, apply, advice):
    with pytest.warns(UserWarning, match=f"random input 'width': .*{advice}"):
        set_up(distribution, apply=apply)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("distribution", "options"),
    [
        (stats.uniform(9, 2), {}),
        (stats.uniform(0, 20), {}),
        (stats.uniform(loc=9, scale=11), {}),
        (stats.uniform(5, 15), {"units": "cm"}),
        (stats.uniform(-0.1, 0.2), {"apply": "add"}),
        (stats.truncnorm(-2, 2, loc=10), {}),
        (stats.truncnorm(a=8, b=12), {}),
        (stats.weibull_min(2, 1, 9), {}),
        (stats.weibull_min(2, loc=9), {}),
        (stats.bernoulli(0.2), {"apply": "scale"}),
        (stats.norm(1, 0.02), {"apply": "scale"}),
        (stats.norm(0, 0.1), {"apply": "add", "value": 0.0}),
        (stats.norm([0, 0], 0.1), {"apply": "add", "name": "loads", "indices": [0, 2]}),
        (stats.uniform(np.ones(3), 2), {"name": "loads"}),
    ],
)
def test_distribution_that_is_meant_gives_no_warning(distribution, options):
    set_up(distribution, **options)
