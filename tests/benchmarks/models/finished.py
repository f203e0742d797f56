"""``robust_problem`` with its defaults, against references: ``python -m`` this module."""

import omuq
from tests.mdao.finished import builds, references

CASES = [
    (builds.sellar, references.SELLAR_INPUTS, references.sellar_optimum),
    (builds.cantilever, references.CANTILEVER_INPUTS, references.cantilever_optimum),
    (builds.openaerostruct, references.OPENAEROSTRUCT_INPUTS, references.OPENAEROSTRUCT_OPTIMA.get),
]

if __name__ == "__main__":
    for build, inputs, optimum in CASES:
        prob = omuq.robust_problem(build, inputs, seed=0)
        status = prob.run_driver().exit_status
        (found,) = prob.driver.get_objective_values(driver_scaling=False).values()
        print(status, prob.model.uq.total_cost, found, optimum(0).objective)
