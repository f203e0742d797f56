"""A random input as the user declares it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

Action = Literal["set", "add", "scale"]
#: One value for all the inputs of a distribution, one for each, or a dict by name.
Apply = Action | Sequence[Action] | Mapping[str, Action]
Units = str | Sequence[str | None] | Mapping[str, str | None] | None


@dataclass(frozen=True, eq=False)
class RandomInput:
    """A distribution, and how it acts on an input of the model.

    ``estimate`` takes one in place of a bare distribution; ``EstimatorComp.add_random_input`` has
    the same arguments. For a tuple of names, each keyword is one value for all or a dict by name,
    and all but ``indices`` may be tuples too.

    Parameters
    ----------
    distribution : SciPy or chaospy distribution, GaussianCopula or Empirical
        A joint distribution has one variable for each name, or for each element of an array.
        Otherwise each element is drawn independently: from the same distribution, or from its own
        if the parameters are arrays.
    units : str, optional
        The units of the distribution's values, if they differ from the input's.
    indices : NumPy index, optional
        The elements that are random. The others keep their design or default value.
    apply : {"set", "add", "scale"}
        Whether a drawn value replaces the input, is added to it, or multiplies it.
    shared : bool
        Whether all the elements get one draw, as a density at every node of a grid does.

    Examples
    --------
    A manufacturing tolerance about the design's thickness.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda thickness: {"mass": 5 * thickness})
    >>> inputs = {"thickness": omuq.RandomInput(stats.norm(0, 0.1), apply="add")}
    >>> statistics, design = {"mean": omuq.Mean("mass")}, {"thickness": 2.0}
    >>> result = omuq.estimate(model, inputs, statistics, design=design, rmse=0.05, seed=0)
    >>> abs(result["mean"].value - 10) < 4 * result["mean"].rmse
    True
    """

    distribution: Any
    _: KW_ONLY
    units: Units = None
    indices: Any = None
    apply: Apply = "set"
    shared: bool | Sequence[bool] | Mapping[str, bool] = False

    def __deepcopy__(self, memo: dict[int, Any]) -> "RandomInput":
        # A copy of scipy.stats.Normal(mu=10, sigma=2) is a standard normal.
        return self
