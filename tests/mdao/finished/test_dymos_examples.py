"""The quick study of the Dymos examples, against its closed form."""

import pytest

from omuq_examples.brachistochrone import INPUTS, open_loop

pytestmark = pytest.mark.filterwarnings("ignore::openmdao.utils.om_warnings.OpenMDAOWarning")


def test_open_loop_distance_is_proportional_to_gravity():
    # With the angles fixed in time, the speed is linear in gravity, and so is the distance of 10 m.
    (gravity,) = INPUTS.values()
    result = open_loop()
    assert result["mean"].value == pytest.approx(10, rel=1e-6)
    assert result["std"].value == pytest.approx(10 * gravity.std() / gravity.mean(), rel=1e-6)
    assert result.cost <= 60
