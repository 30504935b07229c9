import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from benchmarks.scan_calibration import growing_spread, main_effect
from benchmarks.scan_designs import Cohort, draw_genotypes, screen
from fvicm_sm._scan.screen.saddlepoint import GenotypeDistribution, tilt
from fvicm_sm._scan.screen.tails import StandardGenotypes, Tail, log_sizes
from tests.scan.helpers import P_VALUES


def tail_of(scores):
    return Tail.of(scores - scores.mean(axis=0), log_sizes(scores), True, None)


@given(st.integers(0, 10**6), st.sampled_from(["calls", "inbred", "dosages"]))
def test_the_law_has_the_genotypes_range_and_moments(seed, kind):
    rng = np.random.default_rng(seed)
    frequency = rng.uniform(0.03, 0.97)
    values = {
        "calls": rng.binomial(2, frequency, 500),
        "inbred": 2 * rng.binomial(1, frequency, 500),
        "dosages": 2 * rng.beta(frequency, 1 - frequency, 500),
    }[kind]
    standard = StandardGenotypes.of((values - values.mean())[None])
    law = GenotypeDistribution.of(standard.values, standard.skewness)
    moments = [law.probabilities[0] @ law.points[0] ** power for power in range(5)]
    assert_allclose(moments[:4], [1, 0, 1, stats.skew(values)], atol=1e-6)
    assert moments[4] >= standard.kurtosis[0]
    assert law.points.min() < standard.values.min() < standard.values.max() < law.points.max()


@given(st.integers(0, 10**6))
def test_the_deviance_is_the_maximum_that_defines_it(seed):
    rng = np.random.default_rng(seed)
    scores = rng.lognormal(size=(400, 1)) * rng.standard_normal((400, 3))
    g = rng.binomial(2, special.expit(-2.5 + 0.3 * np.tanh(scores[:, 0])))
    standard, features = StandardGenotypes.of((g - g.mean())[None]), tail_of(scores).features
    law, totals = (
        GenotypeDistribution.of(standard.values, standard.skewness),
        standard.values @ features.values,
    )

    def depth(t):
        exponents = np.outer(features.values @ t, law.points[0])
        return special.logsumexp(exponents, b=law.probabilities[0], axis=1).sum() - t @ totals[0]

    expected = -2 * optimize.minimize(depth, np.zeros(4)).fun
    assert expected - 0.1 < tilt(law, features, totals).deviance[0] < expected + 1e-6


def test_a_table_of_carriers_and_cases_gets_its_likelihood_ratio():
    counts = np.array([[1900, 50], [38, 12]])
    g, y = (np.repeat(each, counts.ravel()) for each in ([0.0, 0, 1, 1], [0.0, 1, 0, 1]))
    standard = StandardGenotypes.of((g - g.mean())[None])
    found = tail_of(y[:, None]).statistic(standard, standard.values @ y[:, None])
    expected = stats.chi2_contingency(counts, correction=False, lambda_="log-likelihood")[0]
    assert_allclose(found, expected, rtol=0.01)


@pytest.mark.parametrize(
    ("counts", "draw"),
    [((16, 3, 1), "exponential"), ((1, 18, 1), "normal")],
    ids=["skewness", "kurtosis"],
)
def test_a_nearly_normal_total_gets_the_deviance_that_a_search_finds(counts, draw):
    # Every genotype meets every score, so the variant's own variance is the pooled one.
    calls = np.repeat([0.0, 1, 2], counts)
    own = getattr(np.random.default_rng(0), draw)(size=1500)
    own = np.append(own, -own) if draw == "normal" else np.tile(own, 2)
    scores = np.tile(stats.zscore(own), len(calls)) / np.sqrt(len(own) * len(calls))
    standard = StandardGenotypes.of(np.repeat(calls - calls.mean(), len(own))[None])
    total = 4.0

    def depth(t):
        exponents = np.outer(scores, t * np.unique(stats.zscore(calls)))
        return special.logsumexp(exponents, b=np.divide(counts, 20), axis=1).sum() - t * total

    deviance = -2 * optimize.minimize_scalar(depth).fun
    found = tail_of(scores[:, None]).statistic(standard, np.array([[total]]))
    assert_allclose(found - total**2, deviance - total**2, rtol=0.1)


@pytest.mark.parametrize("outcome", ["lognormal", "3% events", "counts of mean 0.1"])
def test_rare_variants_and_skewed_outcomes_give_no_false_hits(outcome):
    rng = np.random.default_rng(1)
    genotypes = draw_genotypes(rng, rng.uniform(0.015, 0.05, (10_000, 1)), 2000)
    pvalues = screen(Cohort.draw(rng).data(outcome), genotypes, outcome)[P_VALUES]
    assert pvalues.count().min() > 9990
    assert pvalues.min().min() > 1e-6
    assert (pvalues < 0.001).sum().max() <= 20
    assert (pvalues["p_main"] < 0.01).sum() > 50


def test_a_rare_variant_of_a_rare_outcome_is_found():
    """The carriers' own variance would hold the statistic below their number of events."""
    rng = np.random.default_rng(0)
    genotype = (np.arange(4000) < 40)[:, None]
    data = Cohort.draw(rng, 4000, 1).data("3% events", 3.5 * genotype)
    assert screen(data, 1 * genotype.T, "3% events", min_maf=0)["p_main"][0] < 1e-10


@pytest.mark.filterwarnings("ignore:The p-values are inflated")  # the variants share an outcome
def test_errors_that_grow_with_a_rare_genotype_are_no_effect():
    found = [growing_spread(0.4, (0.02, 0.05), np.random.default_rng(seed)) for seed in range(20)]
    rates = np.sum([each["under"][0] for each in found], axis=0) / (20 * 200)
    assert rates.max() < 0.018


@pytest.mark.parametrize("case", [("normal", 0.1, 0.14, 1.0), ("20% events", 0.3, 1.5, 0.5)])
def test_the_main_effect_of_an_allele_that_goes_with_an_exposure_is_no_interaction(case):
    found = [main_effect(*case, np.random.default_rng(seed)) for seed in range(30)]
    assert np.median([each["p_main"] for each in found]) < 0.05
    # The test is conservative here, so only an excess of small p-values is a fault.
    pvalues = [each["p_interaction"] for each in found]
    assert stats.kstest(pvalues, "uniform", alternative="greater").pvalue > 1e-4


def test_a_small_main_effect_in_a_large_sample_leaves_the_interaction_as_it_was():
    """The allele's variance grows with x1, so its main effect enters the interaction's total."""
    rng = np.random.default_rng(0)
    cohort = Cohort.draw(rng, 30_000, 1)
    data = cohort.data()
    genotype = rng.binomial(2, 0.5 * special.expit(3 * cohort.x[:, 0, 0]))
    shifted = data.assign(y=data["y"] + 0.12 * genotype)
    before, after = (screen(each, genotype[None]).iloc[0] for each in (data, shifted))
    assert after["p_main"] < 1e-10
    z = stats.norm.isf([before["p_interaction"] / 2, after["p_interaction"] / 2])
    assert abs(z[1] - z[0]) < 0.5


def test_scores_that_are_wider_in_carriers_are_no_hit_though_their_sizes_hide_it():
    rng = np.random.default_rng(0)
    genotype = 1.0 * (np.arange(2000) < 100)
    standard = StandardGenotypes.of((genotype - genotype.mean())[None])
    unrelated_sizes = log_sizes(np.tile([[1.0], [2.0]], (1000, 1)))
    statistics = []
    for _ in range(200):
        scores = (rng.standard_normal(2000) * (1 + genotype))[:, None]
        tail = Tail.of(scores - scores.mean(), unrelated_sizes, True, None)
        statistics.append(tail.statistic(standard, standard.values @ scores)[0])
    # The pooled variance alone would reject about 15% of the time.
    assert np.mean(stats.chi2.sf(statistics, 1) < 0.01) < 0.05
