"""Finished deterministic Problems, each built by a function as its user would write it.

Every function returns a Problem that is set up, holds its starting values, and is ready for
``run_driver``. ``references`` has their random inputs and the answers.
"""

import numpy as np
import openmdao.api as om
from openmdao.test_suite.components.sellar import (
    SellarDis1withDerivatives,
    SellarDis2withDerivatives,
)

from omuq_components.cantilever import Cantilever
from tests.benchmarks.adjoint.models import crm_wing


def slsqp():
    return om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, maxiter=200, disp=False)


def sellar():
    """Sellar's problem, in which ``x`` and ``z`` are built ``x_error`` and ``z_error`` off."""
    prob = om.Problem(driver=slsqp(), reports=False)
    model = prob.model
    model.add_subsystem("make_x", om.ExecComp("x_built = x + x_error"), promotes=["*"])
    model.add_subsystem("make_z", om.ExecComp("z_built = z + z_error", shape=2), promotes=["*"])

    cycle = model.add_subsystem("cycle", om.Group(), promotes=["*"])
    x, z = ("x", "x_built"), ("z", "z_built")
    cycle.add_subsystem("d1", SellarDis1withDerivatives(), promotes=[x, z, "y1", "y2"])
    cycle.add_subsystem("d2", SellarDis2withDerivatives(), promotes=[z, "y1", "y2"])
    cycle.nonlinear_solver = om.NonlinearBlockGS(atol=1e-12, rtol=1e-12, maxiter=50, iprint=-1)
    cycle.linear_solver = om.DirectSolver()

    merit = om.ExecComp("obj = x_built**2 + z_built[1] + y1 + exp(-y2)", z_built=np.zeros(2))
    limits = om.ExecComp(["con1 = 3.16 - y1", "con2 = y2 - 24"])
    model.add_subsystem("merit", merit, promotes=["*"])
    model.add_subsystem("limits", limits, promotes=["*"])

    model.add_design_var("x", lower=0, upper=10)
    model.add_design_var("z", lower=np.array([-10, 0]), upper=10)
    model.add_objective("obj")
    model.add_constraint("con1", upper=0)
    model.add_constraint("con2", upper=0)

    prob.setup()
    prob.set_val("x", 1.0)
    prob.set_val("z", [5.0, 2.0])
    prob.set_val("x_error", 0.0)
    prob.set_val("z_error", 0.0)
    return prob


def cantilever():
    """The lightest section that neither yields nor bends too far. Nothing is promoted."""
    prob = om.Problem(driver=slsqp(), reports=False)
    prob.model.add_subsystem("beam", Cantilever())
    prob.model.add_design_var("beam.width", lower=1, upper=4)
    prob.model.add_design_var("beam.thickness", lower=1, upper=4)
    prob.model.add_objective("beam.area", ref=10)
    prob.model.add_constraint("beam.stress_margin", upper=0)
    prob.model.add_constraint("beam.displacement_margin", upper=0)

    prob.setup()
    prob.set_val("beam.width", 3.0)
    prob.set_val("beam.thickness", 3.5)
    return prob


def openaerostruct():
    """Five twists of the Common Research Model's wing, for the least drag at a given lift."""
    prob = om.Problem(crm_wing(), driver=slsqp(), reports=False)
    prob.model.add_design_var("twist_cp", lower=-10, upper=15, units="deg")
    prob.model.add_objective("CD", scaler=1e4)
    prob.model.add_constraint("CL", lower=0.5)

    prob.setup()
    prob.set_val("twist_cp", np.linspace(-3, 6, 5), units="deg")
    prob.set_val("Mach_number", 0.82)
    return prob


def brachistochrone(transcription="radau", solve_segments=False, coloring=False):
    """The fastest slide from rest at (0, 10) to (10, 5), in metres.

    ``transcription`` is ``"radau"`` or ``"gauss-lobatto"``. With ``solve_segments="forward"`` a
    solver closes the defects; otherwise they are equality constraints.

    Gravity is ``traj.parameters:g``. The final time and the final x are the last elements of
    ``traj.slide.timeseries.time`` and ``traj.slide.timeseries.x``.
    """
    import dymos as dm
    from dymos.examples.brachistochrone.brachistochrone_ode import BrachistochroneODE

    scheme = {"radau": dm.Radau, "gauss-lobatto": dm.GaussLobatto}[transcription]
    grid = scheme(num_segments=2, order=5, solve_segments=solve_segments)
    slide = dm.Phase(ode_class=BrachistochroneODE, transcription=grid)
    slide.set_time_options(fix_initial=True, duration_bounds=(0.5, 10), units="s")
    for state in ("x", "y", "v"):
        slide.add_state(state, fix_initial=True)
    slide.add_control("theta", units="deg", lower=0.01, upper=179.9, ref=100)
    slide.add_parameter("g", units="m/s**2")
    slide.add_boundary_constraint("x", loc="final", equals=10)
    slide.add_boundary_constraint("y", loc="final", equals=5)
    slide.add_objective("time", loc="final")

    prob = om.Problem(driver=slsqp(), reports=False)
    traj = prob.model.add_subsystem("traj", dm.Trajectory())
    traj.add_phase("slide", slide)
    traj.add_parameter("g", units="m/s**2", opt=False)
    if coloring:
        prob.driver.declare_coloring(show_summary=False)

    prob.setup()
    prob.set_solver_print(-1)
    traj.set_parameter_val("g", 9.80665)
    slide.set_time_val(initial=0, duration=2)
    slide.set_state_val("x", [0, 10])
    slide.set_state_val("y", [10, 5])
    slide.set_state_val("v", [0, 10])
    slide.set_control_val("theta", [5, 100])
    return prob


def sized_actuator(coloring=False):
    """Size the actuator of a double integrator, and move it 8 m from rest to rest.

    The actuator gives at most ``traj.parameters:limit``, and the surroundings add a steady
    ``traj.parameters:drift``, both in m/s**2. ``cost`` is the time in seconds, plus 1 for each
    m/s**2 of the limit. The limit is chosen before the drift is known. All the other design
    variables are the trajectory, which can wait.
    """
    import dymos as dm
    from dymos.examples.double_integrator.double_integrator_ode import DoubleIntegratorODE

    prob = om.Problem(driver=slsqp(), reports=False)
    traj = prob.model.add_subsystem("traj", dm.Trajectory())
    traj.add_parameter("limit", units="m/s**2", opt=True, lower=1.6, upper=6)
    traj.add_parameter("drift", units="m/s**2", opt=False)

    # The best throttle jumps once. A phase on each side of the jump makes the grid exact, if the
    # throttle is linear in each: with one at every node, the optimizer beats the true optimum.
    phases = {}
    for name, (lower, upper) in {"push": (0, 1), "brake": (-1, 0)}.items():
        first = name == "push"
        phase = dm.Phase(ode_class=DoubleIntegratorODE, transcription=dm.Radau(num_segments=1))
        phase.set_time_options(fix_initial=first, duration_bounds=(0.05, 20), units="s")
        at_rest = {"fix_initial": first, "fix_final": not first}
        phase.add_state("x", rate_source="v", units="m", shape=(1,), **at_rest)
        phase.add_state("v", rate_source="a", units="m/s", shape=(1,), **at_rest)
        phase.add_control("throttle", control_type="polynomial", order=1, lower=lower, upper=upper)
        phase.add_parameter("limit", units="m/s**2")
        phase.add_parameter("drift", units="m/s**2")
        acceleration = {variable: {"units": "m/s**2"} for variable in ("a", "limit", "drift")}
        phase.add_calc_expr("a = limit * throttle + drift", **acceleration)
        phases[name] = traj.add_phase(name, phase)
    traj.link_phases(["push", "brake"], ["time", "x", "v"])

    bill = om.ExecComp("cost = limit + time", limit={"units": "m/s**2"}, time={"units": "s"})
    prob.model.add_subsystem("bill", bill, promotes_outputs=["cost"])
    prob.model.connect("traj.parameter_vals:limit", "bill.limit")
    prob.model.connect("traj.brake.timeseries.time", "bill.time", src_indices=om.slicer[-1, :])
    prob.model.add_objective("cost")
    if coloring:
        prob.driver.declare_coloring(show_summary=False)

    prob.setup()
    traj.set_parameter_val("limit", 3.0)
    traj.set_parameter_val("drift", 0.0)
    guesses = {"push": (0, [0, 4], [0, 4], 0.5), "brake": (2, [4, 8], [4, 0], -0.5)}
    for name, (start, x, v, throttle) in guesses.items():
        phases[name].set_time_val(initial=start, duration=2)
        phases[name].set_state_val("x", x)
        phases[name].set_state_val("v", v)
        phases[name].set_control_val("throttle", throttle)
    return prob
