import math

import chaospy as cp
import numpy as np
import pytest
from scipy import stats

import omuq
from omuq.inputs.distributions import marginals
from omuq.inputs.distributions.marginals import as_marginal
from tests.inputs.distributions.families import (
    FAMILIES,
    REFUSED,
    disagreement,
    has_quick_sampler,
    space_of,
)
from tests.inputs.observed import assert_moments, samples

#: The benchmark has the rest: most of those from `make_distribution`, and the slowest.
WRAPPED = [name for name in FAMILIES if name.startswith("new") and name.islower()]
SLOW = {"frozen studentized_range", "new studentized_range", "new ksone", "new kstwo"}
QUICK = FAMILIES.keys() - {*WRAPPED} - SLOW | {*WRAPPED[::10], "new logser", "new wald"} - SLOW
MODEL = omuq.FunctionModel(lambda x: {"y": 1.0 * x}, vectorized=True)


def cut_normal():
    return cp.Trunc(cp.Normal(10, 1), lower=9.5, upper=10.5)


class Inconsistent(stats.rv_continuous):
    """Uniform, but for its sampler."""

    def _cdf(self, x):
        return x

    def _ppf(self, q):
        return q

    def _rvs(self, size=None, random_state=None):
        return random_state.random(size) ** 2


class NoInverse(Inconsistent):
    def _ppf(self, q):
        return q**1.1


@pytest.mark.parametrize("name", sorted(QUICK))
def test_family_is_the_same_under_every_sampler_or_refused(name):
    distribution = FAMILIES[name]()
    if name in REFUSED:
        with pytest.raises(ValueError, match="random input 'x'"):
            space_of(distribution)
    else:
        assert disagreement(distribution, 2000 if has_quick_sampler(distribution) else 16, 8) < 1


@pytest.mark.parametrize("sampler", ["random", "sobol", "lhs"])
@pytest.mark.parametrize(
    ("distribution", "mean", "std"),
    [
        (stats.wrapcauchy(1e-9, loc=270, scale=20), 270 + 20 * math.pi, 20 * math.pi / 3**0.5),
        (cut_normal(), 10, stats.truncnorm(-0.5, 0.5).std()),
        (-cut_normal(), -10, stats.truncnorm(-0.5, 0.5).std()),
        (cp.Iid(cut_normal(), 2), [10, 10], stats.truncnorm(-0.5, 0.5).std()),
        (Inconsistent(a=0, b=1)(), 0.5, 12**-0.5),
        (cp.Uniform(-1, 1) ** 3, 0, 7**-0.5),
    ],
    ids=range(6),
)
def test_distribution_that_its_library_gets_wrong_is_drawn_right(distribution, mean, std, sampler):
    assert_moments(samples({"x": distribution}, count=2048, sampler=sampler)["x"], mean, std)


def test_truncation_is_right_among_dependent_variables():
    first = cut_normal()
    drawn = samples({("a", "b"): cp.J(first, cp.Normal(first, 1))})
    assert_moments(drawn["a"], 10, stats.truncnorm(-0.5, 0.5).std())


@pytest.mark.parametrize("estimator", [omuq.Collocation(interactions=None), omuq.SurrogateCV()])
@pytest.mark.parametrize(
    ("distribution", "mean"), [(stats.Binomial(n=9, p=0.3), 2.7), (stats.yulesimon(11), 1.1)]
)
def test_polynomials_have_the_true_weights_of_whole_numbers(distribution, mean, estimator):
    result = omuq.estimate(
        MODEL, {"x": distribution}, {"m": omuq.Mean("y")}, estimator=estimator, budget=60, seed=0
    )
    assert result["m"].value == pytest.approx(mean, abs=1e-3)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (NoInverse(a=0, b=1)(), "contradicts itself"),
        (cp.Normal() ** 2, "beyond the bounds"),
        (cp.DiscreteUniform(1, 6) + 1, "computed from a discrete one"),
        (cp.Gamma(2) * 2 + 1, "cannot be sampled by chaospy"),
    ],
    ids=range(4),
)
def test_distribution_that_cannot_be_mended_is_refused(distribution, message):
    with pytest.raises(ValueError, match=f"random input 'x' .*{message}"):
        space_of(distribution)


def test_angle_that_is_never_wrapped_keeps_its_own_draws():
    angle = stats.vonmises(100, loc=0.5)
    drawn = as_marginal(angle).draw(np.random.default_rng(0), (50,))
    assert np.array_equal(drawn, angle.rvs(50, random_state=np.random.default_rng(0)))
    assert not as_marginal(angle).corrected


def test_stored_answer_from_wrapped_angles_is_not_served(tmp_path, monkeypatch):
    def mean():
        inputs, asked = {"x": stats.vonmises(4, loc=270, scale=20)}, {"m": omuq.Mean("y")}
        options = {"estimator": omuq.MonteCarlo(), "budget": 100, "seed": 0}
        return omuq.estimate(MODEL, inputs, asked, store=tmp_path / "runs.db", **options)["m"]

    with monkeypatch.context() as unchecked:
        unchecked.setattr(marginals, "is_wrapped", lambda *given: False)
        unchecked.setattr(marginals, "follows", lambda *given: True)
        assert abs(mean().value) < math.pi
    assert mean().value == pytest.approx(270, abs=4)
