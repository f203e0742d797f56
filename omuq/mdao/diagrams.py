"""OpenMDAO's N2 diagram of each wrapped model, for the report to link to."""

import warnings
from pathlib import Path
from typing import Any

import openmdao.api as om

from .nesting import estimators_within


def write_diagrams(source: Any, page: Path) -> dict[str, str]:
    """Write those of a Problem or a component beside a page. Gives their names, by component."""
    components = estimators_within(source.model) if isinstance(source, om.Problem) else [source]
    names = {}
    for number, component in enumerate(components, 1):
        inner = getattr(component._study.simulator.wiring.runners[0], "problem", None)
        # The ranks of a parallel model would all have to take part.
        if inner is None or inner.comm.size > 1:
            continue
        path = page.with_name(f"{page.stem}_n2{f'_{number}' * (len(components) > 1)}.html")
        try:
            om.n2(inner, str(path), show_browser=False, display_in_notebook=False, values=False)
        except Exception as error:
            warnings.warn(f"{component.msginfo}: its N2 diagram failed: {error}", stacklevel=1)
        else:
            names[component._study_recorder.label] = path.name
    return names
