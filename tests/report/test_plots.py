import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from fvicm_sm import datasets
from tests.helpers import model

PANELS = {"plot_curves": 2, "plot_loadings": 1, "plot_exposure_effects": 4, "plot_diagnostics": 3}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("plot", PANELS)
def test_each_plot_draws_where_it_is_told(data, plot):
    data = data.rename(columns={"x1": "$x_^$"})
    draw = getattr(model(data, "y ~ index(Q('$x_^$'), x2, x3, treated) * G + site").fit(), plot)
    figure = draw()
    figure.canvas.draw()
    assert len(figure.axes) == PANELS[plot]
    assert all(axis.get_xlabel() for axis in figure.axes)
    own, axes = pyplot.subplots(PANELS[plot])
    assert draw(ax=axes) is own
    assert all(axis.has_data() for axis in own.axes)
    assert draw(fig=(blank := pyplot.figure())) is blank
    with pytest.raises(ValueError, match="panels"):
        draw(ax=pyplot.subplots(5)[1])


def test_plots_show_the_estimates(data, results):
    line = results.plot_curves("m1").axes[0].lines[0]
    assert_allclose(line.get_xydata(), results.curve("m1")[["index", "estimate"]])
    points = results.plot_loadings().axes[0].containers[1].lines[0]
    assert_allclose(points.get_xdata().astype(float), results.loadings["estimate"].iloc[3:])
    along = results.plot_exposure_effects().axes[1].lines[0].get_xdata()
    assert_allclose([along.min(), along.max()], [data["x2"].min(), data["x2"].max()])


def test_diagnostics_reveal_serial_correlation():
    figure = model(datasets.paper_design(500, rho=0.7, errors="ar1")).fit().plot_diagnostics()
    assert_allclose(figure.axes[2].lines[0].get_ydata()[:4], 0.7 ** np.arange(1, 5), atol=0.05)
