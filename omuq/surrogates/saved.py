"""A fitted surrogate as plain arrays under a tag, which name no class or module of omuq.

The tags and the names in each record are a format: users have them in their pickles.
"""

import functools
import pickle
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from .base import Fitted
from .differences import Series
from .gp.gaussian_process import CHUNK_VALUES, GaussianProcess, Trend, constant
from .gp.kernels import KERNELS
from .gp.kriging import FittedKriging
from .orthogonal.basis import Basis
from .orthogonal.expansion import Expansion
from .orthogonal.measures import PANEL_EDGES, quantiles
from .orthogonal.polynomials import Family, _normal_score
from .orthogonal.recurrences import Recurrence
from .regressor import _Copies
from .variables import Column

Record = Mapping[str, Any]
#: Where a long tail's normal score is tabulated. A spline gives a lognormal's back to about 1e-10.
SCORES = np.linspace(PANEL_EDGES[0], PANEL_EDGES[-1], 4097)


def record_of(fitted: Fitted) -> Record:
    """All that is needed to predict, and to give the moments and the indices."""
    if isinstance(fitted, SavedExpansion | SavedKriging):
        return fitted.record
    if isinstance(fitted, Expansion):
        record = _expansion_record(fitted)
    elif isinstance(fitted, FittedKriging):
        record = _kriging_record(fitted.process)
    elif isinstance(fitted, Series):
        record = {"tag": "series", "centre": fitted.centre, "value": fitted.value}
        record |= {"gradient": fitted.gradient, "hessian": fitted.hessian}
    else:
        from ..models.workers.shipping import pack

        assert isinstance(fitted, _Copies)
        copies, means = fitted.parts
        record = {"tag": "regressors", "copies": pack(copies), "means": means}
    return record | {"details": dict(fitted.details)}


def read_fitted(record: Record) -> Fitted:
    """The surrogate of a record."""
    match record["tag"]:
        case "expansion":
            return SavedExpansion(record)
        case "kriging":
            return SavedKriging(record)
        case "series":
            return Series(
                *(record[k] for k in ("centre", "value", "gradient", "hessian", "details"))
            )
        case "regressors":
            return _Copies(pickle.loads(record["copies"]), record["means"], record["details"])
    raise pickle.UnpicklingError(f"this surrogate, a {record['tag']}, needs a newer omuq.")


class SavedBasis(Basis):
    """Products of polynomials, without the distributions that they were made for."""

    def __init__(self, record: Record) -> None:
        self.indices, self._slots = record["indices"], None
        self.families = list(map(_read_family, record["families"]))


class SavedExpansion(Expansion):
    """An expansion whose moments and indices were found before it was saved."""

    def __init__(self, record: Record) -> None:
        super().__init__(SavedBasis(record["basis"]), record["coefficients"], record["details"])
        self.record = record

    def moments(self) -> tuple[NDArray, NDArray] | None:
        return self.best_moments() if self.record["exact"] else None

    def best_moments(self) -> tuple[NDArray, NDArray]:
        return self.record["mean"].copy(), self.record["variance"].copy()

    def sobol(self) -> tuple[NDArray, NDArray]:
        if isinstance(indices := self.record["sobol"], str):
            raise ValueError(indices)
        return indices[0].copy(), indices[1].copy()


class SavedKriging(Fitted):
    """The mean of a Gaussian process."""

    def __init__(self, record: Record) -> None:
        self.record, self.details = record, record["details"]
        self._trend = SavedBasis(record["trend"]).evaluate if record["trend"] else constant

    @functools.cached_property
    def process(self) -> GaussianProcess:
        """The whole process, for its variance."""
        return _Refitted(self, self._trend)

    def predict(self, points: NDArray) -> NDArray:
        own, values = self.record, np.empty((len(points), len(self.record["level"])))
        step = max(CHUNK_VALUES // len(own["sites"]), 128)
        for rows in (slice(start, start + step) for start in range(0, len(points), step)):
            scaled = (points[rows] - own["centre"]) / own["lengths"]
            process = KERNELS[own["kernel"]].between(scaled, own["sites"]) @ own["weights"]
            values[rows] = self._trend(points[rows]) @ own["coefficients"] + process
        return own["level"] + own["scale"] * values


class _Refitted(GaussianProcess):
    """A saved process, fitted again to the values that it was fitted to, with its own settings."""

    def __init__(self, saved: SavedKriging, trend: Trend) -> None:
        own = self._record = saved.record
        points = own["centre"] + own["sites"] * np.nan_to_num(own["lengths"], posinf=0.0)
        values = saved.predict(points) + own["details"]["nugget"] * own["scale"] * own["weights"]
        super().__init__(points, values, own["kernel"], trend=trend)

    def _prepared(self, points: NDArray, values: NDArray) -> tuple[NDArray, ...]:
        return points, values, self._record["centre"], self._record["lengths"]

    def _tune(
        self, criterion: str, points: NDArray, terms: NDArray, values: NDArray
    ) -> tuple[NDArray, float]:
        return np.ones(points.shape[1]), self._record["details"]["nugget"]


def _expansion_record(expansion: Expansion) -> dict[str, Any]:
    exact = expansion.moments()
    mean, variance = exact or expansion.best_moments()
    try:
        sobol: Any = expansion.sobol()
    except ValueError as refusal:
        sobol = str(refusal)
    record = {"basis": _basis_record(expansion.basis), "coefficients": expansion.coefficients}
    moments = {"mean": mean, "variance": variance, "exact": bool(exact), "sobol": sobol}
    return {"tag": "expansion", **record, **moments}


def _kriging_record(process: GaussianProcess) -> dict[str, Any]:
    record = process.mean_record()
    basis = getattr(record["trend"], "__self__", None)
    return {"tag": "kriging", **record, "trend": None if basis is None else _basis_record(basis)}


def _basis_record(basis: Basis) -> Record:
    return {"indices": basis.indices, "families": list(map(_family_record, basis.families))}


def _family_record(family: Family) -> Record:
    own, table = family.recurrence, None
    if family.scored is not None:
        values = np.unique(quantiles(family.scored, ndtr(SCORES)))
        scores, rising = np.unique(_normal_score(family.scored, values), return_index=True)
        table = np.sort(values[rising]), scores
    recurrence = own.mean, own.deviation, own.shifts, own.norms, own.bounds
    return {"degree": family.degree, "recurrence": recurrence, "scores": table}


def _read_family(record: Record) -> Family:
    mean, deviation, shifts, norms, bounds = record["recurrence"]
    own = Recurrence(mean=mean, deviation=deviation, shifts=shifts, norms=norms, bounds=bounds)
    scored = _tabulated(*record["scores"]) if record["scores"] else None
    return Family(record["degree"], own, None, scored)


def _tabulated(values: NDArray, scores: NDArray) -> Column:
    from scipy.interpolate import CubicSpline
    from scipy.special import ndtri

    spline = CubicSpline(values, scores)
    return Column(
        "",
        lambda levels: np.interp(ndtri(levels), scores, values),
        lambda x: ndtr(spline(np.clip(x, values[0], values[-1]))),
        False,
    )
