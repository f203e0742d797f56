"""The OpenMDAO variables of an EstimatorComp: their names, and their declaration."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import openmdao.api as om

from ...estimators.study import Study
from ...inputs.space import Variable
from .. import compat
from ..exposed import exposed
from ..units import Measured

#: A component without common random numbers has room for a driver's derivatives if they are so few.
MOST_SPARE_PARTIALS = 100_000
#: Up to so many, it has room for those of the statistics, if not of their errors.
MOST_PARTIALS = 4_000_000


def variable_names(design: Collection[str], statistics: Collection[str]) -> list[str]:
    """The names of the inputs and the outputs."""
    names = [exposed(name) for name in design]
    return names + [name + suffix for name in statistics for suffix in ("", "_rmse")]


def check_names(design: Collection[str], statistics: Collection[str]) -> None:
    """Refuse names that clash, or that OpenMDAO does not take."""
    names = variable_names(design, statistics)
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"two of its variables are named {name!r}. Rename the statistic.")
    for name in statistics:
        if not name or name != name.strip() or set(name) & set(".*?![]"):
            raise ValueError(
                f"statistic {name!r} cannot be an OpenMDAO output. Its name must have none of "
                ". * ? ! [ ] and no space at either end."
            )


def check_no_others(
    component: om.ExplicitComponent, design: Collection[str], statistics: Collection[str]
) -> None:
    """Refuse variables that were added in OpenMDAO's own way."""
    for name in compat.own_names(component):
        if name not in variable_names(design, statistics):
            raise ValueError(
                f"{component.msginfo}: the variable {name!r} has nothing to do with the model. Use "
                "add_design_input in place of add_input, and add_statistic for add_output."
            )


def add_variables(
    component: om.ExplicitComponent,
    design: Mapping[str, Variable],
    study: Study,
    measured: Sequence[Measured],
) -> bool:
    """Add the inputs, the outputs and the partials. Tells whether the partials can all be set."""
    width = 0
    for name, variable in design.items():
        if variable.discrete:
            component.add_discrete_input(exposed(name), variable.default)
        else:
            value = np.array(variable.default, dtype=float, ndmin=1)
            component.add_input(exposed(name), value, units=variable.units)
            width += value.size
    for request, shape, units in zip(study.requests, study.shapes, measured, strict=True):
        component.add_output(request.name, shape=shape or 1, units=units.units)
        component.add_output(f"{request.name}_rmse", shape=shape or 1, units=units.error_units)
    count = width * sum(map(math.prod, study.shapes))
    dense = count <= MOST_SPARE_PARTIALS or component.options["common_samples"]
    for request in study.requests if width else ():
        # Undeclared derivatives would silently be zero. Declared, they reach compute_partials.
        for suffix, is_dense in ("", dense or count <= MOST_PARTIALS), ("_rmse", dense):
            pattern = {} if is_dense else {"rows": [0], "cols": [0]}
            component.declare_partials(request.name + suffix, "*", **pattern)
    return dense
