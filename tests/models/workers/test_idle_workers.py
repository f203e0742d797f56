"""Rounds that are too small for the workers."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import omuq
from omuq.models.workers.occupancy import Occupancy
from tests.mdao.drivers.learning_studies import bowl, study


@pytest.mark.parametrize("round_size", [1, 32])
def test_idle_workers_are_told_of_once_and_round_size_fills_every_wave(round_size, monkeypatch):
    waves, note = [], Occupancy.note
    monkeypatch.setattr(Occupancy, "note", lambda own, runs: (waves.append(runs), note(own, runs)))
    with ThreadPoolExecutor(32) as executor, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        prob = study(model=omuq.FunctionModel(bowl), executor=executor, round_size=round_size)
        waves.clear()
        assert prob.run_driver().success
    told = [own for own in caught if "round_size=32 fills them" in str(own.message)]
    assert len(told) == (round_size == 1)
    assert all(runs % round_size == 0 for runs in waves)
