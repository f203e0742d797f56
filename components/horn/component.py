"""The variables that both models of the horn share."""

import math
from typing import Any

import openmdao.api as om

from .geometry import NOMINAL_IMPEDANCE, NOMINAL_WAVE_NUMBER, STRAIGHT_FLARE, design_key


class Horn(om.ExplicitComponent):
    """A model of the horn. A subclass says how to find the mean field across the inlet."""

    def initialize(self) -> None:
        self.options.declare(
            "refinement", default=0, types=int, lower=0, desc="Times every mesh edge is halved."
        )

    def setup(self) -> None:
        self.add_input("half_widths", STRAIGHT_FLARE.copy(), desc="Half-widths along the flare")
        self.add_input("wave_number", NOMINAL_WAVE_NUMBER, desc="Wave number of the incoming wave")
        self.add_input("upper_impedance", NOMINAL_IMPEDANCE, desc="Impedance of the upper wall")
        self.add_input("lower_impedance", NOMINAL_IMPEDANCE, desc="Impedance of the lower wall")
        self.add_output("reflection", desc="Amplitude of the wave sent back up the channel")
        self.declare_partials("*", "*", method="fd")

    def compute(self, inputs: Any, outputs: Any) -> None:
        if self.under_complex_step:
            raise RuntimeError("The horn's field is complex already. Use finite differences.")
        wave_number = inputs["wave_number"].item()
        upper, lower = inputs["upper_impedance"].item(), inputs["lower_impedance"].item()
        check_conditions(wave_number, upper, lower)
        field = self._inlet_field(design_key(inputs["half_widths"]), wave_number, upper, lower)
        outputs["reflection"] = abs(field - 1)

    def _inlet_field(
        self, design: tuple[float, ...], wave_number: float, upper: float, lower: float
    ) -> complex:
        raise NotImplementedError


def check_conditions(wave_number: float, upper_impedance: float, lower_impedance: float) -> None:
    """Raise an AnalysisError unless the wave number and the impedances are physical."""
    if not 0 < wave_number < math.inf:
        raise om.AnalysisError(f"wave_number must be positive and finite, not {wave_number}.")
    for name, value in ("upper_impedance", upper_impedance), ("lower_impedance", lower_impedance):
        if not value > 0:
            raise om.AnalysisError(f"{name} must be positive, not {value}.")
