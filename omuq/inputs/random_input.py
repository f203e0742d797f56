"""A random input as the user declares it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal


@dataclass(frozen=True, eq=False)
class RandomInput:
    """A distribution, and how it acts on an input of the model.

    ``estimate`` takes one in place of a bare distribution; ``EstimatorComp.add_random_input`` has
    the same arguments.

    Parameters
    ----------
    distribution : SciPy or chaospy distribution
        For an array input, each element is drawn independently: from the same distribution, or
        from its own if the parameters are arrays.
    units : str, optional
        The units of the distribution's values, if they differ from the input's.
    indices : NumPy index, optional
        The elements that are random. The others keep their design or default value.
    apply : {"set", "add", "scale"}
        Whether a drawn value replaces the input, is added to it, or multiplies it.
    """

    distribution: Any
    _: KW_ONLY
    units: str | None = None
    indices: Any = None
    apply: Literal["set", "add", "scale"] = "set"

    def __deepcopy__(self, memo: dict[int, Any]) -> "RandomInput":
        # A copy of scipy.stats.Normal(mu=10, sigma=2) is a standard normal.
        return self
