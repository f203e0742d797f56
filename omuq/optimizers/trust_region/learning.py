"""What a trust region is given besides its problem: responses that learn from runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class Learning(Protocol):
    """Cheap predictions of a problem's responses. Designs are whole, fixed variables included."""

    #: The number of jackknife replicates of the best prediction.
    members: int
    #: The runs of the smallest round.
    least_runs: int

    def start(self, design: np.ndarray) -> bool:
        """Make the first few runs. False if the design fails."""

    def generator(self) -> np.random.Generator:
        """Random numbers that follow the user's seed."""

    def predict(self, design: np.ndarray, member: int | None) -> np.ndarray | None:
        """The responses by the best prediction or a replicate. None if they cannot be computed."""

    def measure(
        self, designs: Sequence[np.ndarray], samples: int, draw: int
    ) -> list[np.ndarray | None] | None:
        """The responses from runs at each design, or None if those cannot be paid for.

        The runs are on so many samples, or for 0 on a few equivalent points. A ``draw`` keeps its
        samples until the next ``focus``.
        """

    def tolerances(self, design: np.ndarray) -> np.ndarray:
        """The error that the user allows each response; 0 for an exact one."""

    def runs_nearby(self) -> float:
        """The runs in and about the region."""

    def runs_wanted(self) -> float:
        """The runs that would measure one design to its tolerances, with the predictions' help."""

    def misfit(self) -> float:
        """What the predictions miss of one run that they have not seen, in tolerances."""

    def chance_share(self) -> float:
        """The share of the predictions' misfit that would remain in the smallest region."""

    def affordable(self, runs: int) -> int:
        """The largest round, up to ``runs``, that leaves enough for the final check."""

    def most_runs(self) -> int:
        """The largest round that is worth making."""

    def designs_wanted(self, runs: int) -> int:
        """Over how many designs a round is best spread."""

    def run(self, designs: Sequence[np.ndarray], runs: int, favoured: bool) -> list[bool | None]:
        """Spend a round on the designs in turn, and more on the first if it is ``favoured``.

        Tells whether each has failed, or None if no run was left for it.
        """

    def focus(self, centre: np.ndarray, scatter: Sequence[np.ndarray], tune: bool) -> None:
        """Learn the region about a design. Without ``tune``, no run is new since the last time."""

    def note_contradiction(self) -> None:
        """Hear that a check has contradicted the predictions."""

    def give_up(self) -> None:
        """Hear that the design is of no use, so that little is spent on its check."""

    def record(self, design: np.ndarray) -> None:
        """End a round at a design."""
