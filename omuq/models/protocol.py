"""What omuq needs of a model."""

import difflib
import functools
import hashlib
import math
import os
import weakref
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from ..inputs.space import Variable
from .batch import Batch


class Partials(NamedTuple):
    """What a model declares of its derivatives by some inputs."""

    #: Whether it can be asked for them at all.
    possible: bool = False
    #: Whether none is left out, and none anywhere in it is approximated.
    complete: bool = False
    #: Why they would be wrong, or no cheaper than differences, as a clause.
    obstacle: str = ""
    #: Whether its author asked for nothing but approximations, so that differences are no news.
    all_approximated: bool = False
    #: Why there are none worth the name, as a clause: some are missing, or all are differences.
    lack: str = ""
    #: Whether no component that reads these inputs declares a partial by them.
    undeclared: bool = False


@dataclass(frozen=True)
class Context:
    """What a model would learn from the Problem around it, if it were not wrapped."""

    #: Patterns of the paths of its parts, each with options for them.
    model_options: Sequence[tuple[str, Mapping[str, Any]]] = ()
    #: The units that the user declared, by the study's names of the inputs.
    units: Mapping[str, str] = field(default_factory=dict)
    #: The names of the design inputs, and of the random inputs.
    design: frozenset[str] = frozenset()
    random: frozenset[str] = frozenset()
    #: A low-fidelity model need not be right.
    is_low_fidelity: bool = False
    #: The MPI ranks that run each sample together, if the study has asked for that.
    comm: Any = None


class Runner(ABC):
    """A model that is built and ready to run, under omuq's names and in its own units."""

    #: The inputs asked for that the model takes.
    inputs: dict[str, Variable]
    #: The outputs asked for.
    outputs: dict[str, Variable]
    #: Whether a batch runs as one call, so that splitting it only adds overhead.
    vectorized = False
    #: The step of a finite difference, over the size of its variable.
    step = 1e-7

    @abstractmethod
    def run(
        self, fixed: Mapping[str, Any], varying: Mapping[str, NDArray], count: int, go_on: bool
    ) -> Batch:
        """Run ``count`` samples, each a row of ``varying``, or those up to a failure.

        With ``go_on`` the caller will want the rest too, which a vectorized model then finishes.
        """

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The options and fixed inputs that the outputs depend on, each under a readable label."""

    def has_variable(self, name: str) -> bool:
        """Whether the model is known to have this input or output, asked for or not."""
        return name in self.inputs or name in self.outputs

    def external_files(self) -> list[str] | None:
        """The files that the model's external programs may read, or None if it runs none."""
        return None

    def partials(self, inputs: tuple[str, ...], outputs: tuple[str, ...] = ()) -> Partials:
        """Whether ``derivatives`` is worth trying for these inputs, and these outputs or all."""
        return Partials()

    def derivatives(self, tangents: Mapping[str, Any]) -> dict[str, NDArray]:
        """Differentiate the outputs of the run that has just succeeded, along tangents of inputs.

        Tangents, which are sparse arrays, and derivatives have shape (elements, directions).
        """
        raise NotImplementedError


class Model(ABC):
    """The settings of a model. It holds no state, and can serve several studies."""

    #: Where derivatives come from, and whether the model's own are checked. See ``SystemModel``.
    derivatives, check_derivatives = "auto", True

    #: The user's table of earlier runs, and the model's own names of the study's variables.
    _prior_runs: Any = None
    _names: Mapping[str, str | None] = {}

    def __init__(
        self,
        name: str,
        cost: float | None,
        version: str | int | None,
        files: Sequence[Any],
        prior_runs: Any = None,
    ) -> None:
        kinds = Mapping, str, os.PathLike, type(None)
        if not (isinstance(prior_runs, kinds) or {"columns", "get_cases"} & {*dir(prior_runs)}):
            raise TypeError(
                f"`prior_runs` of {name} must be a DataFrame, a dict of arrays or the path of an "
                f"OpenMDAO case file, not a {type(prior_runs).__name__}."
            )
        self._prior_runs = prior_runs
        if not isinstance(name, str):
            raise TypeError(f"the name of a model must be a string, not {name!r}.")
        if cost is not None and not (isinstance(cost, Real) and 0 < cost < math.inf):
            raise ValueError(
                f"the cost of {name} must be a positive number, its run time over that of the "
                f"high-fidelity model, not {cost!r}."
            )
        if not isinstance(version, str | Real | None):
            raise TypeError(f"the version of {name} must be a string or a number, not {version!r}.")
        listed = isinstance(files, list | tuple)
        if not (listed and all(isinstance(path, str | os.PathLike) for path in files)):
            raise TypeError(f"`files` of {name} must be a list of paths, not {files!r}.")
        self.name = name
        self.cost = None if cost is None else float(cost)
        self.version = None if version is None else str(version)
        self.files = tuple(map(os.fspath, files))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    @abstractmethod
    def open(self, inputs: Mapping[str, Any], outputs: Sequence[str]) -> Runner:
        """Check the names and build a runner, without running the model.

        ``inputs`` maps each name to a typical value, or to None, for inputs with no shape of their
        own.
        """

    @abstractmethod
    def fingerprint(self) -> Hashable:
        """Equal for two models that give the same outputs."""

    def reduce_part(self, part: Any) -> Any:
        """For an object in the model that pickles wrongly, what its ``__reduce__`` should give."""
        return NotImplemented

    def _within(self, context: Context) -> Self:
        """The model for one study."""
        return self


def default_name(source: Any) -> str:
    """The name of a function, a class or an instance's class."""
    while isinstance(source, functools.partial):
        source = source.func
    name = str(getattr(source, "__name__", type(source).__name__))
    return "model" if name == "<lambda>" else name


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the likeliest of the known names."""
    known = sorted(set(map(str, known)))
    last = name.rpartition(".")[2].lower()
    namesakes = [other for other in known if other.rpartition(".")[2].lower() == last]
    if close := difflib.get_close_matches(name, namesakes or known, 1, 0 if namesakes else 0.6):
        return f"Did you mean {close[0]!r}?"
    listed = ", ".join(map(repr, known[:12])) + (", ..." if len(known) > 12 else "")
    return f"It has {listed or 'none'}."


_digests: weakref.WeakKeyDictionary[Any, Hashable] = weakref.WeakKeyDictionary()


def lasting_digest(source: Any) -> Hashable:
    """The digest that an object had when first seen, so that a call counter does not change it."""
    try:
        if source not in _digests:
            _digests[source] = digest(source)
        return _digests[source]
    except TypeError:
        return digest(source)


def digest(value: Any) -> Hashable:
    """A hash of an object's content, with its code and closure if it is a function."""
    import cloudpickle

    try:
        return hashlib.sha256(cloudpickle.dumps(value)).digest()
    except Exception:
        # What cannot be read equals nothing else, which costs runs but is never wrong.
        return object()
