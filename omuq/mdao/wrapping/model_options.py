"""A Problem's ``model_options``, for a wrapped system. It has the path of its EstimatorComp."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from openmdao.core.system import System

from .. import compat

#: The name of a wrapped system in its private Problem.
ROOT = "model"

#: Patterns of paths in the private Problem, each with its options. A later one wins.
Rules = Sequence[tuple[str, Mapping[str, Any]]]


class InheritedOptions(dict):
    """The ``model_options`` of a private Problem: the rules, and then what its groups add."""

    def __init__(self, rules: Rules) -> None:
        super().__init__()
        self._rules = rules

    def items(self) -> Any:
        return [*self._rules, *super().items()]


def inherited_by(component: System) -> Rules:
    """What the component's Problem says to the systems that it wraps."""
    path, rules = component.pathname, []
    for pattern, options in compat.model_options(component).items():
        # A `seed` for "uq" is the estimator's own. One for "*" is everybody's.
        own = component.options if fnmatchcase(path, pattern) and pattern[-1] != "*" else ()
        passed = {name: value for name, value in options.items() if name not in own}
        rules += [(ROOT + rest, passed) for rest in _remainders(pattern, path)]
    return rules


def in_effect(rules: Rules, options: Mapping[str, Iterable[str]]) -> Rules:
    """The rules with only what they set, given the names of the options at each path."""
    kept = []
    for pattern, given in rules:
        known = {
            name for path, own in options.items() if fnmatchcase(path, pattern) for name in own
        }
        if taken := {name: value for name, value in given.items() if name in known}:
            kept.append((pattern, taken))
    return kept


def _remainders(pattern: str, path: str) -> Iterator[str]:
    """What may be left of a pattern once its start has matched the path."""
    tokens = re.findall(r"\[!?.[^\]]*\]|.", pattern)
    for token, start in zip(tokens, itertools.accumulate(tokens), strict=True):
        if fnmatchcase(path, start):
            yield pattern[len(start) - (token == "*") :]
