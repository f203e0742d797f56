"""Dymos's brachistochrone under uncertain gravity: flown open loop, and optimized in each sample.

Needs the extra "dymos".
"""

import openmdao.api as om
from scipy import stats

import omuq

INPUTS = {"traj.parameters:g": stats.norm(9.80665, 0.5)}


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

    driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, maxiter=200, disp=False)
    prob = om.Problem(driver=driver, reports=False)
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


def planned():
    """The optimum for nominal gravity. A solver finds the states, so they follow any other."""
    prob = brachistochrone(solve_segments="forward")
    if not prob.run_driver().success:
        raise RuntimeError("the nominal trajectory was not found")
    return prob


def final_value(model, variable, **options):
    """The mean and the standard deviation of the last point of a timeseries."""
    name = f"traj.slide.timeseries.{variable}"
    statistics = {"mean": omuq.Mean(name)[-1], "std": omuq.Std(name)[-1]}
    estimator = omuq.SurrogateCV()
    return omuq.estimate(model, INPUTS, statistics, estimator=estimator, seed=0, **options)


def open_loop():
    """Where the bead ends, if it keeps the planned angles and the planned duration."""
    return final_value(omuq.ProblemModel(planned), "x", budget=50)


def reoptimized():
    """How long the bead takes, if the wire is shaped for each gravity."""
    return final_value(omuq.ProblemModel(brachistochrone, run="driver"), "time", budget=50)


if __name__ == "__main__":
    for title, study in ("Final x in m, open loop", open_loop), ("Least time in s", reoptimized):
        print(title, study(), sep="\n", end="\n\n")
