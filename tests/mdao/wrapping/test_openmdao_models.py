"""Models that ship with OpenMDAO, unmodified, and the ways in which they fail."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import openmdao.api as om
import openmdao.components.tests.extcode_paraboloid as external_program
import pytest
from openmdao.components.tests.test_external_code_comp import ParaboloidExternalCodeComp
from openmdao.test_suite.components.paraboloid_invalid_region import Paraboloid
from openmdao.test_suite.scripts.circuit_analysis import Circuit
from scipy import optimize, stats

import omuq
from tests.models.fragile_models import note, notes
from tests.models.studies import (
    everything,
    press_ctrl_c_when,
    quietly,
    samples,
    wait_for_the_end_of,
)

GROUND = {"Vg": stats.norm(0, 0.1)}
GUESSES = {"I_in": 0.1, "n1.V": 10.0, "n2.V": 0.7}


def circuit():
    group = Circuit()
    group.set_input_defaults("Vg", 0.0, units="V")
    return group


def circuit_by_hand(ground):
    """The diode's voltage, and whether the residuals vanished."""
    prob = om.Problem(circuit())
    prob.setup()
    prob.set_solver_print(-1)
    for name, value in (GUESSES | {"Vg": ground}).items():
        prob.set_val(name, value)
    prob.run_model()
    return prob["n2.V"].item(), prob.model._residuals.get_norm() < 1e-8


def test_circuit_that_fails_silently_is_found_out_and_skipped():
    model, voltage = omuq.SystemModel(circuit, values=GUESSES), omuq.Mean("n2.V")
    with pytest.raises(omuq.SampleError, match=r"failed at Vg=.*failed to converge"):
        quietly(model, GROUND, voltage)
    result = quietly(model, GROUND, voltage, budget=100, on_failure="skip")

    grounds = 0.1 * samples(100)
    values, solved = np.array([circuit_by_hand(ground) for ground in grounds]).T
    assert 0.15 < 1 - solved.mean() < 0.4
    assert [failure.inputs["Vg"] for failure in result.failures] == pytest.approx(
        grounds[solved == 0]
    )
    assert result["s"].value == pytest.approx(values[solved == 1].mean())


def optimize_paraboloid(**options):
    uq = omuq.EstimatorComp(model=Paraboloid(invalid_x=(8.0, 20.0)), seed=0, **options)
    for name in "xy":
        uq.add_design_input(name, 5.0)
        uq.add_random_input(name, stats.uniform(-0.3, 0.6), apply="add")
    uq.add_statistic("f", omuq.Mean("f_xy"), rmse=0.1)
    prob = om.Problem(driver=omuq.BOBYQADriver(max_evaluations=60))
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.model.add_design_var("x", lower=-20, upper=20)
    prob.model.add_design_var("y", lower=-20, upper=20)
    prob.model.add_objective("f")
    prob.setup()
    with warnings.catch_warnings(action="ignore", category=om.DriverWarning):
        prob.run_driver()
    prob.cleanup()
    return prob["x"].item(), prob["y"].item(), uq.total_cost, list(map(str, uq.failures))


@pytest.mark.slow
def test_driver_steps_away_from_the_invalid_region_alike_on_workers_and_in_a_replay():
    x, y, _, failures = serial = optimize_paraboloid()
    best = optimize.minimize(lambda p: (p[0] - 3) ** 2 + p[0] * p[1] + (p[1] + 4) ** 2, [0, 0]).x
    assert [x, y] == pytest.approx(best, abs=0.4)
    assert failures
    assert all("Invalid x" in failure for failure in failures)
    assert optimize_paraboloid(workers=2, store="study.db") == serial
    assert optimize_paraboloid(store="study.db") == serial


def test_external_code_does_not_collide_on_two_workers():
    shutil.copy(external_program.__file__, ".")
    Path("paraboloid_output.dat").write_text("1e9")

    def built():
        note(log, "built")
        return ParaboloidExternalCodeComp()

    log = Path("builds.log").absolute()
    uq = omuq.EstimatorComp(model=built, workers=2, budget=12, seed=0)
    uq.add_design_input("y", 0.0)
    uq.add_random_input("x", stats.norm())
    uq.add_statistic("f", omuq.Mean("f_xy"))
    prob = om.Problem()
    prob.model.add_subsystem("uq", uq, promotes=["*"])
    prob.setup()
    prob.run_model()
    assert prob["f"] == pytest.approx(np.mean((samples(12) - 3) ** 2 + 13))
    prob.set_val("y", 1.0)
    prob.run_model()
    # Once to check its variables, and once on each worker.
    assert len(notes(log)) == 3
    assert not Path("paraboloid_input.dat").exists()


def test_instance_keeps_its_unrecordable_options_on_a_worker():
    class Gain(om.ExplicitComponent):
        def initialize(self):
            self.options.declare("law", default=abs, recordable=False)

        def setup(self):
            self.add_input("u")
            self.add_output("y")

        def compute(self, inputs, outputs):
            outputs["y"] = self.options["law"](inputs["u"])

    model = Gain(law=lambda u: 3 * u)
    assert everything(quietly(model, workers=1)) == everything(quietly(model))
    assert quietly(model)["s"].value == pytest.approx(3 * samples().mean())


def test_ctrl_c_in_a_serial_study_ends_the_external_program():
    class Endless(om.ExternalCodeComp):
        def setup(self):
            self.add_input("u")
            self.add_output("y")
            self.options["command"] = "sleep 0.3; echo $$ > program.log; exec sleep 600"

    press_ctrl_c_when(lambda: notes("program.log"))
    with pytest.raises(KeyboardInterrupt):
        quietly(Endless)
    wait_for_the_end_of(notes("program.log"))
