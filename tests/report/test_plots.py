import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from fvicm_sm import datasets
from tests.helpers import model, outcome_data

PANELS = {"plot_curves": 2, "plot_loadings": 1, "plot_exposure_effects": 4, "plot_diagnostics": 3}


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
    line = results.plot_curves("m1", full_range=True).axes[0].lines[0]
    assert_allclose(line.get_xydata(), results.curve("m1")[["index", "estimate"]])
    points = results.plot_loadings().axes[0].containers[1].lines[0]
    assert_allclose(points.get_xdata().astype(float), results.loadings["estimate"].iloc[3:])
    along = results.plot_exposure_effects(full_range=True).axes[1].lines[0].get_xdata()
    assert_allclose([along.min(), along.max()], [data["x2"].min(), data["x2"].max()])


def test_diagnostics_reveal_serial_correlation():
    figure = model(datasets.paper_design(500, rho=0.7, errors="ar1")).fit().plot_diagnostics()
    assert_allclose(figure.axes[2].lines[0].get_ydata()[:4], 0.7 ** np.arange(1, 5), atol=0.05)


def test_an_outlier_does_not_stretch_a_curve(pbc_results):
    central, full = (
        pbc_results.plot_curves("m1", full_range=each).axes[0] for each in (False, True)
    )
    index, drawn = pbc_results.indices["m1"], central.lines[0].get_xdata()
    assert 0.9 < index.between(drawn.min(), drawn.max()).mean() < 0.96
    assert np.ptp(full.get_xlim()) > 5 * np.ptp(central.get_xlim())
    assert_allclose(pbc_results.curve()["index"].iloc[[0, -1]], [index.min(), index.max()])


def test_m0_is_drawn_at_the_covariates_means_along_a_lone_exposures_own_units(data):
    data = data.assign(year=1980 + data["z"], dose=100 * data["x1"])
    results = model(data, "y ~ index(dose) * G + year").fit()
    axis = results.plot_curves("m0").axes[0]
    dose, height = axis.lines[0].get_data()
    assert (axis.get_xlabel(), dose.max() > 90) == ("dose", True)
    assert_allclose(height, results.predict({"dose": dose, "G": 0, "year": data["year"].mean()}))
    assert np.ptp(axis.get_ylim()) < 3 < np.ptp(results.curve("m0")[["lower", "upper"]].to_numpy())


def test_ratios_and_long_labels():
    name = "systolic blood pressure at the last visit before the start of treatment"
    data = outcome_data("logit").rename(columns={"x1": name, "G": "copies_of_the_risk_allele"})
    formula = f"y ~ index(Q('{name}'), x2) * copies_of_the_risk_allele"
    results = model(data, formula, family="binomial").fit()
    link, ratio = (results.plot_curves("m1", scale=each).axes[0] for each in ("link", "ratio"))
    assert_allclose(ratio.lines[0].get_ydata(), np.exp(link.lines[0].get_ydata()))
    assert (ratio.get_yscale(), ratio.get_ylabel()[:10]) == ("log", "Odds ratio")
    for figure in (ratio.figure, results.plot_exposure_effects(), results.plot_loadings()):
        figure.canvas.draw()
        for axis in figure.axes:
            for text in filter(lambda each: each.get_text(), (axis.xaxis.label, axis.yaxis.label)):
                corners = text.get_window_extent().get_points()
                assert (corners >= 0).all()
                assert (corners <= figure.bbox.size).all()
