"""The variance of a stage, were the model what the latest surrogate says (Isaki and Fuller 1982).

The runs of a stage show only the errors that they met. If its surrogate lacked a failure mode, most
draws meet none of it, and the stage looks exact. This sums over all its candidates, run or not.
"""

import numpy as np
from numpy.typing import NDArray

from ...statistics.weighted import Influence
from ...surrogates.layout import Layout
from .acquisition import FEWEST_CANDIDATES, Proposal
from .predictive_model import ERRORS, Prediction, PredictiveModel
from .stages import Stage


class AnticipatedVariance:
    """That of a stage drawn from a ``proposal``, and controlled by a ``predictive`` model."""

    def __init__(
        self, stage: Stage, proposal: Proposal, predictive: PredictiveModel, layout: Layout
    ) -> None:
        assert stage.weights is not None
        rows = slice(None, None, max(len(proposal.shares) // FEWEST_CANDIDATES, 1))
        self._runs, self._layout = len(stage.weights), layout
        masses = proposal.weights[rows] / len(proposal.shares[rows])
        weights = (proposal.weights / len(proposal.shares) / proposal.chances(self._runs))[rows]
        # The candidates, and then the runs.
        self._points = np.vstack([proposal.points[rows], stage.runs[0].points])
        self._masses = np.append(masses, np.zeros(self._runs))
        self._squares = np.append(masses * weights, np.zeros(self._runs))
        self._excesses = np.append(-masses, stage.weights)
        at_runs = predictive.predict(stage.runs[0].points)
        pairs = zip(proposal.prediction[:3], at_runs[:3], strict=True)
        mean, deviation, success = (np.concatenate([own[rows], made]) for own, made in pairs)
        self._control = Prediction(mean, deviation, success, predictive.atoms)
        self._judged: tuple[PredictiveModel, Prediction] | None = None

    def __call__(self, influence: Influence, latest: PredictiveModel) -> tuple[NDArray, NDArray]:
        """The variance of the stage's estimate of a mean influence, and the error of its draw."""
        if self._judged is None or self._judged[0] is not latest:
            self._judged = latest, latest.predict(self._points)
        prediction, chances = self._judged[1], np.full(len(ERRORS), 1 / len(ERRORS))

        def function(values: NDArray) -> NDArray:
            return influence(self._layout.outputs(values))

        control, _ = self._control.moments(function, ERRORS, chances)
        expected, variance = prediction.moments(function, ERRORS, chances)
        residuals = expected - control
        squares = self._squares @ (variance + residuals**2)
        likeliest = prediction.success[:, None] * function(prediction.off_by(0))
        return (
            np.maximum(squares - (self._masses @ residuals) ** 2 / self._runs, 0),
            self._excesses @ (likeliest - control),
        )
