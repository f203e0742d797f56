"""A changed key raises no error: the stored answer is not found, and is paid for again."""

import pytest

from tests.compatibility.files import RELEASED, read_table
from tests.compatibility.keys import CASES, stored_keys

KEYS = read_table(RELEASED / "keys.json")


@pytest.mark.parametrize("name", KEYS)
def test_key_has_the_text_of_the_first_release(name):
    assert stored_keys(**CASES[name]) == KEYS[name]
