"""Invalid distributions that only some releases of chaospy let a user make."""

import pytest


def if_allowed(make, message):
    try:
        return make(), message
    except AssertionError:
        return pytest.param(None, message, marks=pytest.mark.skip("chaospy itself refuses it"))
