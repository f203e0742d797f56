"""The Q400-like wing of Ng 2013, sec. 4.2, on OpenAeroStruct."""

try:
    import openaerostruct  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "The wing needs OpenAeroStruct. Run pip install openaerostruct, "
        'or in a clone: pip install ".[wing]"',
        name=error.name,
    ) from error

from .geometry import BAY_CENTRES
from .group import Wing
from .problem import BOUNDS, DISTRIBUTIONS, MAX_THICKNESS_CHANGE, START, ThicknessChange

__all__ = [
    "BAY_CENTRES",
    "BOUNDS",
    "DISTRIBUTIONS",
    "MAX_THICKNESS_CHANGE",
    "START",
    "ThicknessChange",
    "Wing",
]
