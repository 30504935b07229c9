from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from fvicm_sm import FVICM, datasets
from tests.helpers import model, outcome_data

PANELS = {"plot_curves": 2, "plot_loadings": 1, "plot_exposure_effects": 4, "plot_diagnostics": 3}
PANELS |= {"plot_slopes": 2, "plot_mixture_effect": 1}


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
        assert_nothing_is_clipped(figure)


def assert_nothing_is_clipped(figure):
    figure.canvas.draw()
    for axis in figure.axes:
        for text in (axis.title, axis.xaxis.label, axis.yaxis.label):
            corners = text.get_window_extent().get_points()
            assert not text.get_text() or (corners >= 0).all()
            assert not text.get_text() or (corners <= figure.bbox.size).all()


@pytest.mark.parametrize("count", [1, 2, 7, 25])
def test_no_label_is_clipped_or_overlaps_at_any_number_of_exposures(count):
    rng, outcome = np.random.default_rng(0), "leukocyte_telomere_length_ratio"
    names = [f"serum_{'polychlorinated_' * (at % 4)}biphenyl_{at}" for at in range(count)]
    data = pd.DataFrame(rng.lognormal(0, 0.3, (600, count + 1)), columns=[outcome, *names])
    data["treatment_arm"] = rng.choice(["placebo", "low dose", "high dose"], 600)
    formula = f"np.log({outcome}) ~ index({', '.join(names)}) * treatment_arm"
    results = FVICM.from_formula(formula, data).fit(degree=1, n_knots=0)
    forests = [results.plot_slopes(scale="ratio"), results.plot_loadings()]
    for figure in (*forests, results.plot_mixture_effect(), results.plot_exposure_effects()):
        assert_nothing_is_clipped(figure)
    for figure in forests:
        boxes = [each.get_window_extent() for each in figure.axes[0].get_yticklabels()]
        assert min(box.x0 for box in boxes) >= 0
        assert not any(first.overlaps(second) for first, second in pairwise(boxes))


def test_the_mixtures_plots_show_the_estimates(results):
    exposures, mixture = (each.lines[0] for each in results.plot_slopes().axes[1].containers)
    drawn = np.array([*exposures.get_xdata(), *mixture.get_xdata()], float)
    assert_allclose(drawn, results.slopes()["estimate"])
    lines = results.plot_mixture_effect().axes[0].lines[:3]
    table = results.mixture_effect(0.5, 0.9)["estimate"]
    for line in lines:
        assert_allclose(np.interp([50, 90], *line.get_data()), [0, table[line.get_label()]])
