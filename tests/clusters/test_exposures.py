import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from benchmarks.cluster_designs import CLASSES, Actors
from benchmarks.survival_designs import FORMULA as SURVIVAL
from benchmarks.survival_designs import Cohort
from fvicm_sm import FVICM, pool
from fvicm_sm._cli.main import main
from fvicm_sm._engine.score.hypotheses import _bends
from fvicm_sm._inference.clusters.testing import ClusterTests

LINE = {"degree": 1, "n_knots": 0}
CLASS_A = Actors("classes", acting=(0, 1, 2, 3), strength=0.5)
FOUR = "y ~ index(x0, x1, x4, x5) * G"


@pytest.fixture(scope="module")
def data():
    return CLASS_A.simulate(np.random.default_rng(0))


@pytest.fixture(scope="module")
def results(data):
    return CLASS_A.fit(data, **LINE)


def by_cluster(table):
    return table.set_index(table["exposures"].map(" ".join))


def test_the_tree_is_average_linkage_and_its_slopes_add_up(data, results):
    table = results.test_exposures()
    x = data.filter(like="x")
    distances = squareform(1 - x.corr() ** 2, checks=False)
    _, nodes = hierarchy.to_tree(hierarchy.linkage(distances, "average"), rd=True)
    expected = {frozenset(x.columns[node.pre_order()]) for node in nodes}
    assert set(map(frozenset, table["exposures"])) == expected
    slopes = results.slopes()
    sums = [slopes.loc[list(names), "estimate"].sum() for names in table["exposures"]]
    assert_allclose(table["estimate"], sums)
    assert_allclose(table.loc[0, "estimate":"upper"].astype(float), slopes.iloc[-1, :4])


def test_the_acting_class_is_found_and_the_adjustment_is_meinshausens(results):
    table = results.test_exposures(classes=CLASSES)
    assert table.set_index("class").loc["A", "adjusted_pvalue"] < 0.05
    scaled = table["pvalue"] * 12 / table["exposures"].map(len)
    for names, adjusted in zip(table["exposures"], table["adjusted_pvalue"], strict=True):
        is_above = table["exposures"].map(set(names).issubset)
        assert adjusted == pytest.approx(min(scaled[is_above].max(), 1))


def test_one_exposures_test_is_near_least_squares(data, results):
    ols = sm.OLS.from_formula(f"y ~ ({'+'.join(data.filter(like='x'))}) * G", data).fit()
    leaves = by_cluster(results.test_exposures()).filter(regex=r"^x\d+$", axis=0)
    theirs = ols.tvalues[leaves.index + ":G"].abs()
    # The guard's columns make up the difference.
    assert np.abs(stats.norm.isf(leaves["pvalue"] / 2) - theirs.to_numpy()).mean() < 0.4


def test_a_lone_exposure_is_not_lost_in_a_joint_test():
    """Its z is fixed at 3.8, which passes Bonferroni's rule and is little among 12."""
    data = Actors("independent", n_subjects=6000).simulate(np.random.default_rng(0))
    names = list(data.filter(like="x"))
    ols = sm.OLS.from_formula(f"y ~ ({'+'.join(names)}) * G", data).fit()
    data["y"] = ols.resid + 3.8 * ols.bse["x0:G"] * data["x0"] * data["G"]
    results = Actors("independent").fit(data, **LINE)
    assert results.test_interaction().pvalue > 0.05
    assert by_cluster(results.test_exposures()).loc["x0", "adjusted_pvalue"] < 0.05


def test_a_u_is_put_in_its_class():
    design = replace(CLASS_A, strength=1.0, shape="U")
    results = design.fit(design.simulate(np.random.default_rng(0)))
    adjusted = results.test_exposures(classes=CLASSES).set_index("class")["adjusted_pvalue"]
    assert adjusted["A"] < 0.01
    assert adjusted[["B", "C"]].min() > 0.001


def test_a_bend_along_one_exposure_is_not_blamed_on_its_square():
    rng = np.random.default_rng(0)
    a = rng.standard_normal(2000)
    data = pd.DataFrame({"a": a, "b": a**2 + 4 * rng.standard_normal(2000)})
    data["G"] = rng.binomial(1, 0.5, 2000)
    data["y"] = data["G"] * (2 * a + a**2) + rng.standard_normal(2000)
    results = FVICM.from_formula("y ~ index(a, b) * G", data).fit(**LINE)
    assert results.slopes().loc["b", "pvalue"] < 1e-4
    assert by_cluster(results.test_exposures()).loc["b", "pvalue"] > 1e-3


@settings(max_examples=4)
@given(st.permutations(["x0", "x1", "x4", "x5"]), st.sampled_from([1, 2]))
def test_the_order_of_the_exposures_changes_nothing(data, order, degree):
    first, second = (
        FVICM.from_formula(formula, data[:400]).fit(degree=degree, n_knots=0).test_exposures()
        for formula in (FOUR, f"y ~ index({', '.join(order)}) * G")
    )
    pd.testing.assert_frame_equal(first, second, atol=1e-6)


def test_a_factors_and_a_splines_columns_stay_together(data):
    data = data.assign(f=np.digitize(data["x8"], [-0.5, 0.5]), w=np.exp(data["x9"] / 3))
    formula = "y ~ index(x0, C(f), bs(w, df=3), np.log(w + x1**2)) * G"
    results = FVICM.from_formula(formula, data).fit(**LINE)
    table = results.test_exposures(classes={"mine": ["f", "bs(w,df=3)"]})
    assert len(table) == 7
    (mine,) = table[table["class"] == "mine"].itertuples()
    assert mine.exposures == ("C(f)", "bs(w, df=3)")
    assert np.isnan(mine.estimate)
    assert 0 < mine.pvalue <= 1


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"a": ["x0", "lead"]}, "'a' names 'lead', which is no exposure of m1"),
        ({"a": ["x0", "x1"], "b": ["x1"]}, "'x1' is named twice, in the class 'a' and in 'b'"),
        ({"a": ["x0", "x0"]}, "'x0' is named twice"),
        ({"a": []}, "'a' is empty"),
        ([["x0"]], "must be a dict"),
    ],
)
def test_bad_classes_are_refused(results, classes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        results.test_exposures(classes=classes)


def test_any_curve_and_family_is_tested():
    data = Cohort(2000, events=0.6, slope=0.5).simulate(np.random.default_rng(0))
    results = FVICM.from_formula(SURVIVAL, data).fit()
    effect = by_cluster(results.test_exposures(scale="ratio"))
    assert effect.loc["x1", "adjusted_pvalue"] < 0.01
    assert effect.loc["x3", "pvalue"] > 1e-3
    assert effect.loc["x1", "estimate"] == results.slopes(scale="ratio").loc["x1", "estimate"]
    assert by_cluster(results.test_exposures("m0")).loc["x3", "adjusted_pvalue"] < 0.05
    alone = FVICM.from_formula("event ~ index(x1) * G", data, family="binomial").fit()
    assert list(alone.test_exposures()["pvalue"]) == [alone.test_interaction().pvalue]


def test_the_summary_names_the_smallest_clusters_and_outlives_the_data(results):
    summary = results.summary()
    text = " ".join(str(summary).split())
    smallest = ClusterTests(results._fits, 1).smallest_significant(0.05)
    significant = results.test_exposures().query("adjusted_pvalue <= 0.05")["exposures"]
    assert {each.exposures for each in smallest} == {
        names for names in significant if not any(set(other) < set(names) for other in significant)
    }
    assert smallest[0].exposures[0] in text.partition("m1 depends on")[2].partition(":")[0]
    assert "beta1 12 loadings" in text
    assert "beta1[x0]" not in text
    assert len(summary.tables[1]) == 1 + 24
    assert "beta1[x0]" in str(results.summary(splines=True))

    slim = pickle.loads(pickle.dumps(results))
    slim.remove_data()
    slim = pickle.loads(pickle.dumps(slim))
    assert str(slim.summary()) == str(summary)
    pd.testing.assert_frame_equal(slim.test_exposures(), results.test_exposures())
    with pytest.raises(ValueError, match="remove_data"):
        slim.test_exposures(classes={"mixed": ["x0", "x4"]})


def test_imputations_are_pooled(data):
    rng = np.random.default_rng(1)
    fits = [
        FVICM.from_formula(FOUR, data.assign(x0=data["x0"] + rng.normal(0, 0.3, 1000))).fit(**LINE)
        for _ in range(3)
    ]
    pooled = pool(fits)
    table = by_cluster(pooled.test_exposures())
    assert table.loc["x0 x1", "adjusted_pvalue"] < 0.05
    assert_allclose(table.loc["x0", "estimate":"upper"].astype(float), pooled.slopes().iloc[0, :4])


def test_the_plot_marks_the_significant_clusters(results):
    (axis,) = results.plot_exposure_tree(classes=CLASSES).axes
    count = (results.test_exposures(classes=CLASSES)["adjusted_pvalue"] <= 0.05).sum()
    assert len(axis.get_legend_handles_labels()[0][0].get_xdata()) == count > 1
    assert sorted(each.get_text() for each in axis.texts) == ["A", "B", "C"]
    assert len(axis.get_yticklabels()) == 12


def test_the_command_takes_classes(data, tmp_path, capsys):
    data.to_csv(tmp_path / "data.csv", index=False)
    words = ["fit", str(tmp_path / "data.csv"), FOUR, "--degree", "1", "-o", str(tmp_path / "out")]
    assert main([*words, "--tree", "odd=x1,x5"]) == 0
    assert "odd" in capsys.readouterr().out.partition("Clusters of exposures")[2]
    table = pd.read_csv(tmp_path / "out/exposure_tree.csv").set_index("class")
    assert table.loc["odd", "exposures"] == "x1 + x5"
    assert (tmp_path / "out/exposure_tree.png").exists()


def test_the_null_bends_along_correlated_exposures_whose_loadings_are_noise(results):
    """The fitted index is far from the class's sum, and the null must still span its square."""
    fitted = results._fitted
    others, _ = fitted.design.sample.terms[1].part(np.ones(12, dtype=bool))
    component, _ = others.principal_component
    noise = np.linalg.eigh(others.rotation.T @ others.rotation)[1][:, -1]
    columns = _bends(fitted.fit.parameters.curves[1], component + noise, others)
    square = (others.exposures @ component) ** 2
    residuals = square - columns @ np.linalg.lstsq(columns, square, rcond=None)[0]
    assert residuals.var() < 0.01 * square.var()
