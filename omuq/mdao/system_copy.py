"""Complete deep copies of systems. OpenMDAO leaves options that are not recordable out of one."""

import copy
from typing import Any, TypeVar

from openmdao.utils.options_dictionary import OptionsDictionary

Copied = TypeVar("Copied")


def complete_copy(original: Copied, memo: dict[int, Any]) -> Copied:
    """Like ``copy.deepcopy``, but every options dictionary within keeps all its options."""
    twin = copy.deepcopy(original, memo)
    # Here deepcopy lists all that it has copied. The list grows as the loop copies more.
    for item in memo.get(id(memo), ()):
        if isinstance(item, OptionsDictionary):
            copied = memo[id(item)]._dict
            for name in item._dict:
                if name not in copied:
                    copied[name] = copy.deepcopy(item._dict[name], memo)
    return twin
