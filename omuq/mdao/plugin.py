"""Offers the report to OpenMDAO. Every process's first Problem loads this, so it imports little."""

from typing import Any

NAME = "omuq"


def register_report() -> None:
    """Offer the report "omuq": the design, the statistics, their errors and their cost."""
    from openmdao.utils import reports_system

    description = "Statistics, errors and cost of a study under uncertainty"
    report = reports_system.register_report(
        NAME, _write, description, "Problem", "run_model", "post"
    )
    # That hook runs once. The page of a search must not outlast the next search.
    report.register_hook_args(fname="run_driver", class_name="Problem", inst_id=None, post=_write)


def _write(problem: Any) -> None:
    from openmdao.utils.om_warnings import issue_warning

    from .plots import write_whole_report

    try:
        write_whole_report(problem)
    except Exception as error:
        # The study's script may yet have hours of results to save.
        issue_warning(f"The omuq report was not written: {type(error).__name__}: {error}")
