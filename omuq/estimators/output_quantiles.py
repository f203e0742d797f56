"""The distribution of each output on a surrogate, in the few numbers that a result keeps."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from ..surrogates.layout import Layout

#: They are stored, and so must stay as they are.
LEVELS = ndtr(np.linspace(-3, 3, 61))
#: A longer array has none.
MOST_ELEMENTS = 32


def output_quantiles(values: NDArray, layout: Layout) -> dict[str, NDArray]:
    """By output, of shape (1, levels, ...) and in the model's units, from a sample of values."""
    names = [name for name, shape in layout.shapes.items() if math.prod(shape) <= MOST_ELEMENTS]
    if not (names and np.isfinite(values).all()):
        return {}
    outputs = layout.outputs(layout.restored(values))
    return {name: np.quantile(outputs[name], LEVELS, axis=0)[None] for name in names}
