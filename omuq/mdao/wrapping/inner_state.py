"""The state of a wrapped system before its first sample."""

import openmdao.api as om
from openmdao.core.component import Component

from ...models.copying import faithful_copy
from .. import compat
from .inner_problem import roots


class StartingState:
    """Puts a model back as it was, so that no sample depends on those before it."""

    def __init__(self, model: om.Group) -> None:
        vectors, systems = [], []
        for root in roots(model):
            own = list(root.system_iter(recurse=True, include_self=True))
            vectors += root.get_nonlinear_vectors()
            if any(s.nonlinear_solver and s.nonlinear_solver.supports["gradients"] for s in own):
                # An iterative linear solver starts from its last solution.
                vectors += root.get_linear_vectors()
            systems += own
        self._vectors = [(vector.asarray(), vector.asarray(copy=True)) for vector in vectors]
        self._discrete = [
            (variables, key, faithful_copy(variables[key]))
            for component in systems
            if isinstance(component, Component)
            for variables in compat.discrete_variables(component)
            for key in variables or ()
        ]
        solvers = (system.nonlinear_solver for system in systems)
        self._broyden = [solver for solver in solvers if isinstance(solver, om.BroydenSolver)]
        self._owners = [(system, compat.problem_metadata(system)) for system in systems]

    def is_intact(self) -> bool:
        """False once another Problem has set up a part of the model, and so taken it over."""
        return all(compat.problem_metadata(system) is owner for system, owner in self._owners)

    def restore(self) -> None:
        """Reset the variables, and what solvers carry from one solve to the next."""
        for vector, start in self._vectors:
            vector[:] = start
        for variables, key, start in self._discrete:
            variables[key] = faithful_copy(start)
        for solver in self._broyden:
            compat.forget_jacobian(solver)
