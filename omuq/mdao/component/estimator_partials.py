"""The partial derivatives of an EstimatorComp: which are wanted, and where they go."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import openmdao.api as om

from ...estimators.common_samples.sample_path import Jacobian
from .. import compat
from ..exposed import exposed

NO_DERIVATIVES = (
    "a sampled statistic has no derivative here, and a finite difference of it would be noise. "
    "Use omuq.GradientDriver, pass common_samples=True, or use a driver that needs none, such as "
    "omuq.TrustRegionDriver, omuq.BOBYQADriver or omuq.COBYLADriver."
)
NO_COMPLEX_STEP = (
    "a complex step cannot pass through its samples. Use method='fd', or the derivatives that it "
    "gives itself."
)


def wanted(
    component: om.ExplicitComponent, statistics: Sequence[str], inputs: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Those that the present totals depend on. A difference by any other would waste runs."""
    is_relevant = functools.partial(compat.is_relevant, component)
    of = [name for name in statistics if is_relevant(name) or is_relevant(f"{name}_rmse")]
    return of, [name for name in inputs if is_relevant(exposed(name))]


def fill(partials: Any, jacobian: Jacobian, of: Sequence[str], by: Sequence[str]) -> None:
    """Set the partials of each statistic and of its RMSE."""
    for name, design_input in itertools.product(of, by):
        for output, rows in zip((name, f"{name}_rmse"), jacobian[name, design_input], strict=True):
            if (output, exposed(design_input)) in partials:
                partials[output, exposed(design_input)] = rows


def fill_values(partials: Any, jacobian: Mapping[tuple[str, str], Any]) -> None:
    """Set the partials that a driver gives, by statistic and design input. All others are 0."""
    for pair in partials:
        partials[pair] = 0.0
    for (name, design_input), rows in jacobian.items():
        if (name, exposed(design_input)) in partials:
            partials[name, exposed(design_input)] = rows
