"""Reads a store back, without the models and while a study may still be writing to it."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..estimators.results.result import Result
from ..estimators.results.table import Table, elements
from ..estimators.storage.cache import design_key
from ..estimators.storage.journal import read_state
from ..estimators.storage.records import read_result
from ..models.batch import join
from ..models.protocol import suggestion
from ..models.store.catalogue import RunFormat
from ..models.store.encoding import from_json, from_rows
from ..models.store.file import StoreFile
from ..models.store.runs import Row, checked
from ..models.wiring import is_numeric


@dataclass(frozen=True)
class StoredModel:
    """A model in a store. Two of one name differ in their version, settings or variables.

    Attributes
    ----------
    id : int
        Its row in the file.
    name : str
    version : str or None
    settings : dict
        Its options and fixed inputs, each as text.
    units : dict
        Of its inputs and outputs.
    """

    id: int
    name: str
    version: str | None
    settings: Mapping[str, str]
    units: Mapping[str, str | None]


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs of one model. Every array has one row a run, in the study's names and units.

    Attributes
    ----------
    inputs : dict
        The design and random inputs.
    outputs : dict
        NaN where a run failed.
    failed : ndarray of bool
    reasons : ndarray of str or None
        Why each failed.
    seconds : ndarray
        The time that each took; 0 if it crashed or timed out.
    """

    inputs: Mapping[str, NDArray]
    outputs: Mapping[str, NDArray]
    failed: NDArray
    reasons: NDArray
    seconds: NDArray

    def __len__(self) -> int:
        return len(self.failed)

    def __repr__(self) -> str:
        return (
            f"Runs({len(self)} runs, {self.failed.sum()} failed, inputs={list(self.inputs)}, "
            f"outputs={list(self.outputs)})"
        )

    def to_csv(self, path: str | os.PathLike | None = None) -> str:
        """One row a run and one column an element.

        Parameters
        ----------
        path : str or path, optional
            A file to write it to as well.
        """
        header, columns = [], []
        for name, values in (*self.inputs.items(), *self.outputs.items()):
            header += [label for label, _ in elements(name, np.zeros(values.shape[1:]))]
            columns += values.reshape(len(self), math.prod(values.shape[1:])).T.tolist()
        columns += [[reason or "" for reason in self.reasons], self.seconds.tolist()]
        return Table([*header, "failure", "seconds"], list(zip(*columns, strict=True))).csv(path)


class Store:
    """The runs and results in the file of a ``store`` option. Only what is asked for is read.

    ``len(store)`` is the number of runs. Use it in a ``with`` block, or call ``close``.

    Parameters
    ----------
    path : str or path
        A store that exists.

    Examples
    --------
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 2 * u}, name="lever")
    >>> inputs, statistics = {"u": stats.uniform()}, {"mean": omuq.Mean("y")}
    >>> result = omuq.estimate(model, inputs, statistics, rmse=0.1, seed=0, store="lever.db")
    >>> with omuq.Store("lever.db") as store:
    ...     runs = store.runs("lever", limit=5)
    >>> print(runs.outputs["y"] / runs.inputs["u"])
    [2. 2. 2. 2. 2.]
    """

    def __init__(self, path: str | os.PathLike) -> None:
        self._file = StoreFile(path, create=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __fspath__(self) -> str:
        return str(self._file.path)

    def __repr__(self) -> str:
        return f"Store({os.fspath(self)!r})"

    def __len__(self) -> int:
        return self._file.value("SELECT count(*) FROM runs")

    def close(self) -> None:
        """Close the file."""
        self._file.close()

    @property
    def models(self) -> list[StoredModel]:
        """The models that have been run, the oldest first."""
        rows = self._file.read(
            """SELECT id, name, version, settings FROM models
            WHERE id IN (SELECT model FROM series) ORDER BY id"""
        )
        return [
            StoredModel(row, name, version or None, json.loads(text), self._layout(row).units)
            for row, name, version, text in rows
        ]

    def designs(self, model: str | StoredModel | None = None) -> list[dict[str, Any]]:
        """The designs that a model has been run at, in order.

        Parameters
        ----------
        model : str or an item of ``models``, optional
            As in ``runs``.
        """
        designs = {design_key(d): d for d in self._series(self._chosen(model)).values()}
        return list(designs.values())

    def runs(
        self,
        model: str | StoredModel | None = None,
        *,
        design: Mapping[str, Any] | None = None,
        failed: bool | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> Runs:
        """Runs of one model, as arrays.

        Parameters
        ----------
        model : str or an item of ``models``, optional
            A name means the newest model of that name. By default the high-fidelity model of the
            latest study.
        design : dict, optional
            Only the runs whose design inputs have exactly these values.
        failed : bool, optional
            Only the runs that failed, or only those that did not.
        offset, limit : int, optional
            Leave out so many runs, and give at most so many.

        Returns
        -------
        Runs
            With the attributes ``inputs``, ``outputs``, ``failed``, ``reasons`` and ``seconds``.
        """
        for name, given in ("offset", offset), ("limit", 0 if limit is None else limit):
            if not (isinstance(given, Integral) and given >= 0):
                raise ValueError(f"{name} must be a whole number, 0 or more, not {given!r}.")
        row = self._chosen(model)
        every = self._series(row)
        series = {number: own for number, own in every.items() if _matches(own, design or {})}
        outcome = "" if failed is None else f"AND failure IS {'NOT' if failed else ''} NULL"
        blocks = self._file.stream(
            f"""SELECT * FROM runs WHERE series IN (SELECT value FROM json_each(?)) {outcome}
            ORDER BY series, sample LIMIT ? OFFSET ?""",
            json.dumps(list(series)),
            -1 if limit is None else int(limit),
            int(offset),
        )
        return self._gathered(row, every, (checked(self._file, rows) for rows in blocks))

    def results(self) -> list[Result]:
        """The result of every estimate that ran a model, in order."""
        rows = self._file.read("SELECT id FROM answers WHERE NOT stopped ORDER BY id")
        states = (read_state(self._file, row) for (row,) in rows)
        return [read_result(state["entry"]["result"]) for state in states if state]

    def discard_failures(self) -> int:
        """Delete the failed runs, and the estimates that rest on them, to have them tried again.

        Call it once their cause is mended, while no study is using the store. Returns how many runs
        it deleted.
        """
        count = self._file.value("SELECT count(*) FROM runs WHERE failure IS NOT NULL")
        self._file.close()
        writer = StoreFile(self._file.path)
        writer.write(
            ("DELETE FROM runs WHERE failure IS NOT NULL", [()]),
            ("DELETE FROM answers WHERE failed", [()]),
        )
        writer.close()
        return count

    def _layout(self, model: int) -> RunFormat:
        return RunFormat.read(self._file, model)

    def _chosen(self, model: str | StoredModel | None) -> int:
        if isinstance(model, StoredModel):
            return model.id
        if model is None:
            sql = """SELECT json_extract(description, '$.models[0]') FROM studies ORDER BY
            (SELECT max(id) FROM questions WHERE study = studies.id) DESC, id DESC"""
            if (row := self._file.value(sql)) is None:
                raise self._file.error("has no study yet.")
            return row
        by_name = {stored.name: stored.id for stored in self.models}
        if model not in by_name:
            raise ValueError(
                f"{model!r} is not a model in the store. {suggestion(str(model), by_name)}"
            )
        return by_name[model]

    def _series(self, model: int) -> dict[int, dict[str, Any]]:
        """The design of each series of a model."""
        rows = self._file.read(
            """SELECT series.id, inputs FROM series JOIN designs ON designs.id = design
            WHERE model = ? AND EXISTS (SELECT 1 FROM runs WHERE series = series.id)
            ORDER BY series.id""",
            model,
        )
        return {series: from_json(design) for series, design in rows}

    def _gathered(
        self, model: int, designs: Mapping[int, Mapping[str, Any]], blocks: Iterator[list[Row]]
    ) -> Runs:
        layout = self._layout(model)

        def arrays(runs: list[Row]) -> list[dict[str, NDArray]]:
            others: dict[str, NDArray] = {
                "series": np.array([run.series for run in runs], dtype=int),
                "failed": np.array([run.outputs is None for run in runs], dtype=bool),
                "reasons": np.array([run.reason for run in runs], dtype=object),
                "seconds": np.array([run.seconds for run in runs], dtype=float),
            }
            inputs = from_rows((run.inputs for run in runs), layout.random)
            return [inputs, from_rows((run.outputs for run in runs), layout.outputs), others]

        random, outputs, others = map(join, zip(arrays([]), *map(arrays, blocks), strict=True))
        random |= {name: random[name].astype(np.int64) for name in layout.whole}
        positions = np.searchsorted(list(designs), others.pop("series"))
        # A design input with a tolerance on it is given as the model got it.
        names = [name for name in next(iter(designs.values()), {}) if name not in random]
        fixed = {k: _column([own.get(k) for own in designs.values()])[positions] for k in names}
        return Runs(fixed | random, outputs, **others)


def _matches(design: Mapping[str, Any], wanted: Mapping[str, Any]) -> bool:
    for name in wanted.keys() - design.keys():
        raise ValueError(f"{name!r} is not a stored design input. {suggestion(str(name), design)}")
    return all(
        np.array_equal(np.ravel(design[name]), np.ravel(value))
        if is_numeric(value)
        else design_key({name: design[name]}) == design_key({name: value})
        for name, value in wanted.items()
    )


def _column(values: list[Any]) -> NDArray:
    """An array of numbers where the values allow it, and otherwise one of objects."""
    return np.array(values) if is_numeric(values) else np.fromiter(values, object, len(values))
