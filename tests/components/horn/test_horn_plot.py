import io
from unittest import mock

import openmdao.api as om
import pytest
from matplotlib.figure import Figure

from omuq_components.horn import STRAIGHT_FLARE, UPPER, FiniteElementHorn, plot_horn
from tests.components.horn.horn_reference import as_function


def test_picture_shows_the_walls_and_the_standing_wave_in_the_channel():
    figure = Figure(figsize=(3, 2))
    ax = figure.subplots()
    with mock.patch.object(ax, "tripcolor", wraps=ax.tripcolor) as tripcolor:
        figure.colorbar(plot_horn(ax, UPPER, 1.35))
    figure.savefig(io.BytesIO(), format="png")

    x, y = ax.lines[0].get_data()
    assert y[(x > 0) & (x < 5) & (y < 0)] == pytest.approx(-UPPER, abs=0.03)

    # A unit wave and its reflection of amplitude s swing between 1 - s and 1 + s.
    points, amplitude = tripcolor.call_args.args
    channel = amplitude[(points.x > -5.01) & (points.x < -1) & (abs(points.y) < 0.5)]
    s = as_function(FiniteElementHorn())(UPPER, 1.35, 50, 50)
    assert (channel.min(), channel.max()) == pytest.approx((1 - s, 1 + s), abs=0.01)


def test_design_that_cannot_be_drawn_leaves_the_axes_empty():
    ax = Figure().subplots()
    with pytest.raises(om.AnalysisError, match="half_widths"):
        plot_horn(ax, -STRAIGHT_FLARE)
    assert not ax.has_data()
