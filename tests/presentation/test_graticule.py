import numpy as np
import pytest
from matplotlib.figure import Figure

from modelcli.presentation.graticule import draw_graticule
from tests.synthetic import moved


@pytest.mark.parametrize("target", [(83.633, 22.014), (0.3, -43.0), (359.0, 0.0), (120.0, 86.0), (10.0, -89.5)])
def test_each_tick_names_the_place_where_it_stands(target):
    axes = Figure().add_subplot()
    draw_graticule(axes, target, 2.5)
    (left, right), (bottom, _) = axes.get_xlim(), axes.get_ylim()
    assert left > right  # east is to the left

    def labels(axis):
        return np.array([float(label.get_text().replace("−", "-")) for label in axis.get_ticklabels()])

    assert min(len(axes.get_xticks()), len(axes.get_yticks())) >= 1
    ra, _ = moved(*target, axes.get_xticks(), bottom)
    assert (ra - labels(axes.xaxis) + 180) % 360 == pytest.approx(180, abs=0.01)
    _, dec = moved(*target, left, axes.get_yticks())
    assert dec == pytest.approx(labels(axes.yaxis), abs=0.01)
