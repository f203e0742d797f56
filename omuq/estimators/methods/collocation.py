"""Probabilistic collocation."""

from collections.abc import Mapping, Sequence
from typing import Literal

from ...statistics.tags import Tag
from ...surrogates.pce.collocation import CollocationRule
from ..base import EstimatorSpec, Sampler, SamplingEstimator
from ..controls.control_spec import ControlSpec
from ..core.groups import Scheme, Source


class Collocation(SamplingEstimator):
    """Runs the model at Gauss points, all or a fraction of them (Xie et al. 2019).

    The statistics are those of the reduced polynomial through the runs, and their RMSE is NaN. The
    mean is exact for a model that is cubic in each input, with no term in more than
    ``interactions`` inputs. ``Result.details`` has the effects and the polynomial.

    Parameters
    ----------
    interactions : int, "auto" or None
        The paper's τ, for which a fractional factorial design of resolution 2τ + 1 is run:
        M-PCM-OFFD. ``"auto"`` raises it until the mean settles. None runs every combination: M-PCM.
    points : int or dict
        The Gauss points of each input, which make the mean exact to degree ``2 * points - 1`` in
        it. A dict is by input, or by element such as ``"x[2]"``, and leaves the others at two. Any
        number but two needs ``interactions=None``.
    settle : float
        The mean has settled when a rise of τ moves it by less than this share of the output's
        standard deviation.
    control : bool
        Whether to go on with random runs, with the polynomial as their control variate. That gives
        unbiased statistics with an RMSE, and needs a tolerance or a budget.
    sampler, pilot
        With ``control``, as for ``MonteCarlo``.

    Examples
    --------
    The mean of a cubic in ten inputs is 2.75, from a fraction of the 1,024 Gauss points.

    >>> import numpy as np
    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda x: {"y": (x**3).sum() + x[0] * x[1]})
    >>> inputs, statistics = {"x": stats.uniform(np.zeros(10))}, {"mean": omuq.Mean("y")}
    >>> result = omuq.estimate(model, inputs, statistics, estimator=omuq.Collocation(2), seed=0)
    >>> print(round(result["mean"].value, 6), round(result.cost))
    2.75 128
    """

    _tag = Tag("Collocation")
    _estimator_spec = EstimatorSpec(method="Collocation")

    def __init__(
        self,
        interactions: int | Literal["auto"] | None = "auto",
        *,
        points: int | Mapping[str, int] = 2,
        settle: float = 0.01,
        control: bool = False,
        sampler: Sampler = "random",
        pilot: int | None = None,
    ) -> None:
        super().__init__(sampler, pilot=pilot)
        if not isinstance(control, bool):
            raise TypeError(f"Collocation: control must be True or False, not {control!r}.")
        if not control and (sampler != "random" or pilot is not None):
            raise ValueError("Collocation: `sampler` and `pilot` are used only with control=True.")
        rule = CollocationRule(interactions, points=points, settle=settle)
        self._specify(controls=ControlSpec((rule,)), samples=control)
        self._shown = {
            "interactions": interactions,
            "points": points,
            "settle": settle,
            "control": control,
        }

    def schemes(self, models: Sequence[Source], neighbours: Sequence[Source]) -> list[Scheme]:
        return []
