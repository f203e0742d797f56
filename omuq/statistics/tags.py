"""The names under which a store knows a class and its settings.

They are part of the store's format, and outlast any renaming of the class or its attributes.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np


class Tag:
    """The ``_tag`` of a statistic, an estimator or a surrogate. A subclass does not inherit it.

    Each keyword is a stored name, and its value the attribute that holds that setting. A setting
    that is added later is not listed, and has its default as a class attribute.
    """

    def __init__(self, name: str, /, **fields: str) -> None:
        self.name, self.fields = name, fields


def kind_of(owner: object) -> Hashable:
    """The name in its tag. A user's class has none, and stands for itself."""
    tag = _own_tag(owner)
    kind: type = type(owner)
    return tag.name if tag else kind


def settings_of(owner: object) -> dict[str, Any]:
    """The listed attributes by their stored names, then any others that are off their defaults."""
    tag, others = _own_tag(owner), dict(vars(owner))
    if tag is None:
        return others
    listed = {name: others.pop(attribute) for name, attribute in tag.fields.items()}
    return listed | {k: value for k, value in others.items() if not _is_default(owner, k, value)}


def _own_tag(owner: object) -> Tag | None:
    tag = vars(type(owner)).get("_tag")
    return tag if isinstance(tag, Tag) else None


def _is_default(owner: object, name: str, value: Any) -> bool:
    return hasattr(type(owner), name) and np.array_equal(value, getattr(type(owner), name))
