"""All that a worker needs to build a model, and the folder that it runs the model in."""

import os
import pickle
import re
import shutil
import tempfile
import uuid
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..protocol import Model, Runner
from .shipping import pack


@dataclass(frozen=True)
class Blueprint:
    """One model of one study."""

    #: Tells it from every other, so that a worker builds it once.
    token: str
    name: str
    vectorized: bool
    #: The model, with the arguments of its ``open``: pickled, unless it stays in this process.
    spec: Any
    #: The script's working directory.
    home: str
    #: The relative paths to copy to a worker's own folder, or None to run in ``home``.
    files: tuple[str, ...] | None
    #: Where such folders are made and kept. None for temporary ones.
    workdir: str | None

    def build(self) -> Runner:
        """The model, ready to run."""
        pickled = isinstance(self.spec, bytes)
        model, inputs, outputs = pickle.loads(self.spec) if pickled else self.spec
        # The script's own process has already given these warnings.
        with warnings.catch_warnings(action="ignore"):
            return model.open(inputs, outputs)

    def make_folder(self) -> str | None:
        """A new folder for one worker, still empty, if the model needs one."""
        if self.files is None:
            return None
        if self.workdir is not None:
            os.makedirs(self.workdir, exist_ok=True)
        label = re.sub(r"\W+", "_", self.name)[:40]
        return tempfile.mkdtemp(prefix=f"{label}-", dir=self.workdir)

    def fill(self, folder: str) -> None:
        """Copy the model's files into a worker's folder."""
        for path in self.files or ():
            source, copy = Path(self.home, path), Path(folder, path)
            copy.parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                shutil.copytree(source, copy, dirs_exist_ok=True)
            else:
                shutil.copy2(source, copy)


def draw_up(
    model: Model,
    runner: Runner,
    opened_with: tuple[Mapping[str, Any], Sequence[str]],
    workdir: str | None,
    *,
    alone: bool,
    threads: bool,
) -> Blueprint:
    """The blueprint of an open model.

    ``alone`` tells that there is only one worker. ``threads`` tells that the workers are threads
    of this process, which need no pickle unless the model needs a folder.
    """
    for path in model.files:
        if not _is_inside(path, workdir):
            raise ValueError(
                f"`files` of {model.name} has {path!r}, which is not a file or a folder inside the "
                f"working directory, {os.getcwd()}. List relative paths, none of which holds the "
                "workdir. What the model reads by an absolute path needs no copy."
            )
    external = runner.external_files()
    files = None
    if workdir is not None or (not alone and (model.files or external is not None)):
        files = *model.files, *(path for path in external or () if _is_inside(path, workdir))
    spec: Any = model, *opened_with
    if files is not None or not threads:
        try:
            spec = pack(spec, model.reduce_part)
        except Exception as error:
            raise TypeError(
                f"{model.name} cannot be sent to a worker ({type(error).__name__}: {error}). It "
                "must not refer to an open file, a lock or a Problem that is set up. Make these "
                "inside the model, or move it to a module that the workers can import."
            ) from error
    token = uuid.uuid4().hex
    return Blueprint(token, model.name, runner.vectorized, spec, os.getcwd(), files, workdir)


def _is_inside(path: str, workdir: str | None) -> bool:
    """Whether a path names something under the working directory that can be copied."""
    parts = Path(path).parts
    if not parts or os.path.isabs(path) or ".." in parts or not os.path.exists(path):
        return False
    return workdir is None or not Path(workdir).is_relative_to(os.path.abspath(path))
