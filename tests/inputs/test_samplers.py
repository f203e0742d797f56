import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import omuq
from omuq.inputs.samplers import SAMPLERS
from omuq.inputs.space import InputSpace, Variable, bind_factor
from tests.inputs.observed import samples

quick = settings(derandomize=True, deadline=None, max_examples=25, database=None)
growths = st.lists(st.integers(1, 700), min_size=1, max_size=5)


def unit_cube(dimension):
    random = omuq.RandomInput(stats.uniform())
    return InputSpace([bind_factor("u", random, Variable((dimension,)), None)])


def points(stream, space, start=0):
    blocks = [draws[0] for draws in stream.draws(space, start)]
    return np.concatenate([np.empty((0, space.dimension)), *blocks])


def grow(sampler, steps, space):
    """A stream, and its points as they were handed out in rounds."""
    stream, rounds = SAMPLERS[sampler]((0, 0)), []
    for extra in steps:
        before, stream = stream.count, stream.grown(stream.count + extra, 10**6)
        rounds.append(points(stream, space, before))
    return stream, np.concatenate(rounds)


@pytest.mark.parametrize("sampler", SAMPLERS)
@quick
@given(steps=growths)
def test_stream_gives_the_same_points_at_once_as_in_rounds(sampler, steps):
    space = unit_cube(3)
    stream, in_rounds = grow(sampler, steps, space)
    assert len(in_rounds) == stream.count == len(np.unique(in_rounds[:, 0]))
    np.testing.assert_array_equal(in_rounds, points(stream, space))


@quick
@given(steps=growths)
def test_random_samples_do_not_depend_on_the_rounds(steps):
    space = unit_cube(2)
    in_rounds, at_once = (grow("random", s, space)[1] for s in (steps, [sum(steps)]))
    np.testing.assert_array_equal(in_rounds, at_once)


@pytest.mark.parametrize("sampler", SAMPLERS)
@quick
@given(steps=st.lists(st.tuples(st.integers(1, 700), st.integers(1, 700)), max_size=5))
def test_stream_never_shrinks_or_passes_its_limit(sampler, steps):
    stream = SAMPLERS[sampler]((0, 0))
    for wanted, allowed in steps:
        before, stream = stream.count, stream.grown(stream.count + wanted, stream.count + allowed)
        assert before <= stream.count <= before + allowed


@pytest.mark.parametrize("sampler", ["sobol", "lhs"])
@quick
@given(steps=growths)
def test_every_replicate_has_one_point_in_each_stratum(sampler, steps):
    stream, levels = grow(sampler, steps, unit_cube(4))
    labels = stream.replicates()
    assert labels.max() >= 15
    for label in set(labels):
        own = levels[labels == label]
        strata = np.sort((own * len(own)).astype(int), axis=0)
        assert (strata == np.arange(len(own))[:, None]).all()


def test_sobol_replicate_has_one_point_in_each_box_of_the_plane():
    stream, levels = grow("sobol", [16 * 64], unit_cube(2))
    own = levels[stream.replicates() == 3]
    for columns in 2, 4, 8, 16, 32:
        counts, *_ = np.histogram2d(*own.T, bins=(columns, 64 // columns), range=[(0, 1)] * 2)
        assert (counts == 1).all()


@pytest.mark.parametrize("sampler", ["sobol", "lhs"])
def test_replicates_are_independent_and_each_point_is_uniform(sampler):
    stream = SAMPLERS[sampler]((0, 0), ((0, 0), (1000, 4)))
    levels = points(stream, unit_cube(2)).reshape(1000, 4, 2)
    for column in levels.reshape(1000, 8).T:
        assert stats.kstest(column, "uniform").pvalue > 1e-3
        assert abs(np.corrcoef(column[1:], column[:-1])[0, 1]) < 4 / np.sqrt(1000)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_seed_alone_decides_the_samples(sampler):
    inputs = {"a": stats.norm(), "b": stats.Uniform(a=0, b=1)}
    first, other = (samples(inputs, count=64, sampler=sampler, seed=seed) for seed in (1, 2))
    again = samples(dict(reversed(inputs.items())), count=64, sampler=sampler, seed=1)
    for name in inputs:
        np.testing.assert_array_equal(first[name], again[name])
        assert not set(first[name]) & set(other[name])


def test_without_a_seed_each_estimate_has_new_samples():
    first, second = (samples({"x": stats.norm()}, count=32, seed=None)["x"] for _ in range(2))
    assert not set(first) & set(second)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_answer_is_the_same_sample_by_sample_as_in_one_batch(sampler):
    def estimate(vectorized):
        return omuq.estimate(
            omuq.FunctionModel(lambda x: {"y": x * x}, vectorized=vectorized),
            {"x": stats.norm()},
            {"m": omuq.Mean("y")},
            estimator=omuq.MonteCarlo(sampler),
            rmse=0.05,
            seed=0,
        )

    apart, together = estimate(False), estimate(True)
    assert (apart["m"].value, apart.cost) == (together["m"].value, together.cost)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_global_generator_is_untouched(sampler):
    import chaospy

    def state():
        _, key, position, *_ = np.random.get_state()  # noqa: NPY002
        return key.tobytes(), position

    before = state()
    inputs = {"a": stats.norm(), "b": stats.Normal(), "c": chaospy.Normal(), "d": stats.poisson(2)}
    samples(inputs, count=64, sampler=sampler)
    assert state() == before


@pytest.mark.parametrize("sampler", ["sobol", "lhs"])
def test_stratified_sampler_beats_random_sampling_on_a_sum(sampler):
    result = omuq.estimate(
        omuq.FunctionModel(lambda x: {"y": x.sum(axis=1)}, vectorized=True),
        {"x": stats.uniform(np.zeros(3))},
        {"m": omuq.Mean("y")},
        estimator=omuq.MonteCarlo(sampler),
        budget=4096,
        seed=0,
    )
    assert abs(result["m"].value - 1.5) < 4 * result["m"].rmse < 0.5 / 64 / 10
