"""One or several inputs and their distribution, from the user's words to factors."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .distributions.chaospy_joints import from_chaospy
from .distributions.copula import GaussianCopula, from_copula, multivariate_normal
from .distributions.empirical import Empirical
from .distributions.field import RandomField
from .distributions.interval import Interval
from .distributions.joint import Independent, Joint, from_table
from .distributions.marginals import as_marginal, stacked
from .distributions.parametric import Parametric, kind_of
from .laws import arguments_by_parameter
from .random_input import RandomInput
from .space import Converter, Factor, Variable, bind_factor, bind_law, random_elements

#: The name of an input, or the names of those that share a joint distribution.
Names = str | tuple[str, ...]


class Declaration:
    """A distribution and the inputs that it is for, checked as far as it can be without a model."""

    def __init__(self, names: Names, random: RandomInput) -> None:
        self.names = (names,) if isinstance(names, str) else tuple(names)
        several = len(self.names) > 1
        self._owner = (
            f"random inputs {self.names}" if several else f"random input {self.names[0]!r}"
        )
        given = random.distribution
        if isinstance(given, Parametric) and {*map(kind_of, given.parameters.values())} <= {
            "fixed"
        }:
            random = replace(random, distribution=given.family(**given.parameters))
        self._has_law = isinstance(random.distribution, Interval | Parametric)
        if self._has_law and several:
            raise ValueError(f"{self._owner} share {given!r}. Declare each by itself.")
        if len(set(self.names)) < len(self.names):
            raise ValueError(f"{self._owner} name one input twice.")
        keys = "units", "indices", "apply", "shared"
        options = {key: self._for_each(key, random) for key in keys}
        #: How the distribution acts on each input.
        self.parts = {
            name: replace(random, **{key: own[place] for key, own in options.items()})
            for place, name in enumerate(self.names)
        }
        try:
            self._joint = _as_joint(random.distribution, self.names)
        except (TypeError, ValueError) as error:
            raise type(error)(f"the distribution of {self._owner} {error}") from None

    def typical_values(self) -> dict[str, Any]:
        """A value of each input that is replaced whole, if its shape is known, and else None."""
        medians: Sequence[Any] = [None] * len(self.names)
        given = self.parts[self.names[0]].distribution
        if isinstance(given, Interval):
            medians = [(given.low + given.high) / 2]
        elif self._joint is None:
            try:
                medians = [as_marginal(given).median]
            except (TypeError, ValueError):
                # Binding reports this, after any mistake in the name of the input.
                medians = [None]
        elif len(self._joint) == len(self.names):
            medians = [own.median for own in self._joint.marginals]
        elif len(self.names) == 1:
            medians = [stacked(self._joint.marginals).median]
        return {
            name: median if part.indices is None and part.apply == "set" else None
            for (name, part), median in zip(self.parts.items(), medians, strict=True)
        }

    def reads(self, design: Collection[str]) -> set[str]:
        """The design inputs that the distribution depends on."""
        if not isinstance(given := self.parts[self.names[0]].distribution, Parametric):
            return set()
        try:
            found = arguments_by_parameter(given, design)
        except ValueError as error:
            raise ValueError(f"the distribution of {self._owner} {error}") from None
        return {name for own in found.values() for name in own.values()}

    def bind(
        self, variables: Mapping[str, Variable], convert: Converter, design: Collection[str] = ()
    ) -> list[Factor]:
        """Check the inputs against their variables. An array takes a number for each element."""
        joint, parts = self._joint, self.parts.items()
        if self._has_law:
            return bind_law(self.names[0], self.parts[self.names[0]], variables, design, convert)
        if joint is None:
            return [bind_factor(name, part, variables[name], convert) for name, part in parts]
        sizes = [random_elements(name, part, variables[name]) for name, part in parts]
        if sizes == [None]:
            sizes = [len(joint)]
        counts = {name: size or 1 for name, size in zip(self.names, sizes, strict=True)}
        if (total := sum(counts.values())) != len(joint):
            detail = f" ({counts})" if total > len(counts) > 1 else ""
            raise ValueError(
                f"the distribution of {self._owner} has {len(joint)} variables, for {total} "
                f"random {'variables' if total > 1 else 'variable'}{detail}. It needs one for each "
                "input in a tuple of names, or for each element of an array."
            )
        factors, start = [], 0
        for name, part in parts:
            members = range(start, start := start + counts[name])
            marginal = stacked([joint.marginals[member] for member in members])
            own = replace(part, distribution=marginal)
            factor = bind_factor(name, own, variables[name], convert)
            factors.append(replace(factor, joint=joint, members=members))
        if joint.coupled.any():
            return factors
        return [replace(factor, joint=None, members=range(0)) for factor in factors]

    def _for_each(self, option: str, random: RandomInput) -> list[Any]:
        given = getattr(random, option)
        if isinstance(given, Mapping):
            for name in given.keys() - set(self.names):
                raise ValueError(f"`{option}` of {self._owner} names another input, {name!r}.")
            return [given.get(name, getattr(RandomInput, option)) for name in self.names]
        if option == "indices" or not isinstance(given, list | tuple):
            return [given] * len(self.names)
        if len(given) != len(self.names):
            raise ValueError(
                f"`{option}` of {self._owner} must be one value for all, one for each, or a dict "
                f"by name, not {given!r}."
            )
        return list(given)


def _as_joint(distribution: Any, names: Sequence[str]) -> Joint | None:
    """None for independent variables that act on one input."""
    if isinstance(distribution, RandomField):
        # Two inputs that are given the same field are independent.
        return copy.copy(distribution._joint)
    if isinstance(distribution, GaussianCopula):
        return from_copula(distribution, names)
    if type(distribution).__name__ == "multivariate_normal_frozen":
        return multivariate_normal(distribution.mean, distribution.cov)
    if isinstance(distribution, Empirical) and distribution.rows.ndim == 2:
        return from_table(distribution, names)
    if not isinstance(distribution, type) and getattr(distribution, "stochastic_dependent", False):
        return from_chaospy(distribution)
    if len(names) == 1:
        return None
    joint = Independent(as_marginal(distribution))
    if len(joint) == 1:
        raise ValueError(
            "is that of one variable. Declare independent inputs one by one, or give a joint "
            "distribution, such as omuq.GaussianCopula(marginals, correlation)."
        )
    return joint
