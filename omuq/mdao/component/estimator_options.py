"""The options of an EstimatorComp."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import openmdao.api as om

from ...estimators.settings import Settings

OPTIONS = {
    "model": "The high-fidelity model: a SystemModel, a FunctionModel, or what SystemModel takes.",
    "low_fidelity": "A list of cheaper models of the same outputs.",
    "estimator": "How runs are spent. By default omuq.Auto().",
    "seed": "A whole number. The same seed gives the same samples.",
    "budget": "The most that the estimate at one design may cost, in high-fidelity runs.",
    "cache": "A DesignCache to share with other components. By default one of its own.",
    "on_failure": "What a failed sample does: 'raise', 'skip', or give a dict's outputs.",
    "max_failure_share": "The most of a model's runs at one design that may be skipped.",
    "store": "The path of a SQLite file that keeps every run, so that a study can resume.",
    "workers": "The processes of this machine that run the models. By default this one does.",
    "executor": "In place of workers: a concurrent.futures or mpi4py executor, or a Dask client.",
    "timeout": "The seconds after which a run is ended, and fails.",
    "workdir": "A folder in which each worker gets one of its own to run in.",
    "round_size": "Samples are added in multiples of this, to keep many workers busy.",
    "procs_per_model": "Under MPI, the ranks that run each sample together. By default the first "
    "rank runs them all.",
    "sample_recorder": "An OpenMDAO case recorder, which gets each sample as a case.",
}
NOT_RECORDABLE = "model", "low_fidelity", "estimator", "cache", "executor", "sample_recorder"
SETTINGS = [field.name for field in dataclasses.fields(Settings)]


def declare_options(options: om.OptionsDictionary) -> None:
    """Declare them all. They are checked together, at setup."""
    for name, description in OPTIONS.items():
        default, recordable = getattr(Settings, name, None), name not in NOT_RECORDABLE
        options.declare(name, default=default, desc=description, recordable=recordable)
    options.declare(
        "common_samples",
        default=False,
        types=bool,
        desc="Whether every design has the same samples, which gives the statistics derivatives.",
    )
    options.declare(
        "progress",
        default=True,
        types=bool,
        desc="Whether a long estimate shows a bar, on a terminal or in a notebook.",
    )


def read_settings(options: om.OptionsDictionary) -> Settings:
    """All but the models."""
    return Settings(**{name: options[name] for name in SETTINGS})


def snapshot(options: om.OptionsDictionary) -> list[Any]:
    """Equal to a later one unless an option has changed."""
    return [_frozen(options[name]) for name in (*OPTIONS, "common_samples")]


def _frozen(value: Any) -> Any:
    if isinstance(value, Mapping):
        return repr(value)
    return tuple(value) if isinstance(value, list) else value
