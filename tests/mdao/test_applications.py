"""The examples of the aircraft, the wing and the sheet, in their quick settings."""

import importlib
from pathlib import Path

import numpy as np
import pytest

pytestmark = [
    pytest.mark.filterwarnings("ignore::omuq.AccuracyWarning"),
    pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.DriverWarning"),
]


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")

    def run(name):
        found = importlib.import_module(name).main(quick=True)
        assert Path(f"{name}.png").stat().st_size > 10_000
        return found

    return run


@pytest.mark.slow
def test_trust_region_makes_the_aircraft_meet_its_requirements(quick, capsys):
    prob = quick("aircraft")["Trust region"]
    assert (
        prob["field_length_margin"] < 0.04 < prob.model.uq.history[0]["field_length_margin"].value
    )
    assert "Reuse saved" in capsys.readouterr().out


@pytest.mark.slow
def test_safer_aircraft_burns_more_fuel(quick):
    front = quick("aircraft_sweep")["D8"]
    assert not front.failed.any()
    assert front.responses["meets_all"][0] < 0.8 < 0.95 < front.responses["meets_all"][1]
    assert np.diff(front.designs["aspect_ratio"]) < 0


def test_wing_keeps_to_its_budget_and_its_linear_limits(quick):
    prob = quick("wing")
    assert prob.model.uq.total_cost <= 40
    assert np.abs(np.diff(prob["skin_thickness"])).max() <= 2 + 1e-6
    assert prob["drag"] == pytest.approx(8400 + 2 * 263, rel=0.05)


@pytest.fixture(scope="module")
def wing_example():
    return importlib.import_module("omuq_examples.wing")


@pytest.mark.slow
def test_wing_scatters_under_a_field_as_its_adjoint_and_the_kernel_say(wing_example):
    linear = wing_example.first_order_scatter("coarse")
    for name, std in wing_example.scatter("field", "coarse", budget=60).items():
        assert (np.abs(std.value - linear["field"][name]) < 4 * std.rmse + 0.03 * std.value).all()
    assert linear["independent"]["drag"] < 0.5 * linear["field"]["drag"]
    assert linear["field"]["drag"] < 0.7 * linear["shared"]["drag"]


def test_sheet_uses_all_its_volume_to_lower_the_risk(quick):
    prob = quick("sheet")
    assert prob.driver.result.success
    assert prob["volume"] == pytest.approx(45, rel=1e-4)
    assert prob["risk"] < 0.9 * prob.model.uq.history[0]["risk"].value
