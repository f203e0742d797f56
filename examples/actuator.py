"""A two-stage design with Dymos: size an actuator now, and steer once the drift is known.

Needs the extra "dymos".
"""

import openmdao.api as om
from scipy import stats

import omuq

INPUTS = {"traj.parameters:drift": stats.uniform(-1.5, 3)}


def sized_actuator(coloring=False):
    """Size the actuator of a double integrator, and move it 8 m from rest to rest.

    The actuator gives at most ``traj.parameters:limit``, and the surroundings add a steady
    ``traj.parameters:drift``, both in m/s**2. ``cost`` is the time in seconds, plus 1 for each
    m/s**2 of the limit. The limit is chosen before the drift is known. All the other design
    variables are the trajectory, which can wait.
    """
    import dymos as dm
    from dymos.examples.double_integrator.double_integrator_ode import DoubleIntegratorODE

    driver = om.ScipyOptimizeDriver(optimizer="SLSQP", tol=1e-9, maxiter=200, disp=False)
    prob = om.Problem(driver=driver, reports=False)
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


def main():
    prob = omuq.robust_problem(
        sized_actuator, INPUTS, recourse=["traj.push.*", "traj.brake.*"], seed=0
    )
    outcome, uq = prob.run_driver(), prob.model.uq
    print(f"{outcome.exit_status} at a cost of {uq.total_cost:,.0f} optimizations and gradients")
    print(f"limit      {prob.get_val('traj:parameters:limit', units='m/s**2').item():.3f} m/s**2")
    print(uq.result)
    print(omuq.compare_designs(prob, budget=40))
    return prob


if __name__ == "__main__":
    main()
