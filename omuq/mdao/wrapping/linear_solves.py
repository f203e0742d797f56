"""The linear solves of a wrapped system, made to converge whatever its linear solvers are."""

from collections.abc import Collection, Mapping

import numpy as np
import openmdao.api as om
from numpy.typing import NDArray
from openmdao.core.component import Component
from openmdao.core.system import System
from openmdao.vectors.vector import Vector

from .. import compat

#: A linear solve is refined until its corrections are this share of it, at most so many times.
CONVERGED, MOST_REFINEMENTS = 1e-7, 200
#: The model's own solution stands if refinement moves no derivative by this share of the largest.
NEGLIGIBLE = 1e-4


def solve_linear(
    model: om.Group, mode: str, seeds: Mapping[str, NDArray], wanted: Collection[str], refine: bool
) -> dict[str, NDArray]:
    """One linear solve, with iterative refinement.

    A linear solver that is missing or stops short raises no error. Refining a single pass over a
    coupled group is Gauss-Seidel, so it converges where that nonlinear solver does.
    """
    _, found, given = model.get_linear_vectors()
    given, found = (given, found) if mode == "fwd" else (found, given)

    def start(vector: Vector, values: NDArray | float) -> None:
        # An iterative linear solver would start from its last solution.
        for each in model.get_linear_vectors():
            each.set_val(0.0)
        vector.set_val(values)

    def solved(right: NDArray) -> NDArray:
        start(given, right)
        model.run_solve_linear(mode)
        return found.asarray(copy=True)

    def read(solution: NDArray) -> dict[str, NDArray]:
        found.set_val(solution)
        return {name: compat.view(found, name).copy() for name in wanted}

    start(given, 0.0)
    for name, seed in seeds.items():
        # The derivative of an output is minus that of its residual.
        compat.view(given, name)[:] = -seed
    right = given.asarray(copy=True)
    own = read(solution := solved(right))
    if not refine or not np.isfinite(solution).all():
        return own
    sizes: list[float] = []
    while len(sizes) < MOST_REFINEMENTS and (len(sizes) < 10 or sizes[-1] < sizes[-10]):
        start(found, solution)
        model.run_apply_linear(mode)
        solution += (correction := solved(right - given.asarray()))
        sizes.append(np.abs(correction).max())
        if (abs(correction) <= CONVERGED * abs(solution) + 1e-15 * abs(solution).max()).all():
            break
    if not sizes[-1] <= CONVERGED * np.abs(solution).max():
        raise om.AnalysisError(
            "its linear solve does not converge. Give its coupled groups a DirectSolver."
        )
    refined = read(solution)
    stands = all(abs(v - own[k]).max() <= NEGLIGIBLE * abs(v).max() for k, v in refined.items())
    return own if stands else refined


def solves_directly(system: System) -> bool:
    """Whether a linear solve needs no iteration, as far as the solvers show."""
    linear, nonlinear = system.linear_solver, system.nonlinear_solver
    if isinstance(linear, om.DirectSolver | om.LinearUserDefined):
        return True
    if isinstance(system, Component):
        return linear is None
    once = isinstance(linear, om.LinearRunOnce) and isinstance(nonlinear, om.NonlinearRunOnce)
    return once and all(map(solves_directly, system.system_iter(recurse=False)))
