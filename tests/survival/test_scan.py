import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from benchmarks.scan_designs import P_VALUES, draw_genotypes, sibling_genotypes, sibling_kinship
from benchmarks.survival_designs import FORMULA, Cohort, with_times
from fvicm_sm import FVICM, genomic_inflation, meta_analyze, read_scan
from tests.helpers import run_scan


def cohort(seed, n_variants=4, count=1500):
    """The first variant acts through x1."""
    rng = np.random.default_rng(seed)
    calls = draw_genotypes(rng, rng.uniform(0.2, 0.4, (n_variants, 1)), count)
    data = Cohort(count).simulate(rng).drop(columns="G")
    data = data.assign(id=np.arange(count), site=rng.integers(3, size=count))
    eta = 0.5 * data["x2"] + 0.3 * data["site"] + calls[0] * 0.4 * data["x1"]
    return with_times(data, eta.to_numpy(), 0.4, rng), pd.DataFrame(calls.T).add_prefix("rs")


def test_a_scan_finds_the_variant_and_its_refit_is_a_fit(tmp_path):
    data, genotypes = cohort(0)
    formula = f"{FORMULA} + strata(site)"
    table = run_scan(data, genotypes, formula, refit_below=1e-4, output=tmp_path / "scan.csv")
    assert table["p_interaction"][0] < 1e-4
    results = FVICM.from_formula(formula, data.assign(G=genotypes["rs0"])).fit()
    loadings = results.params.filter(like="beta1")
    assert_allclose(table.loc[0, loadings.index].astype(float), loadings, atol=1e-4)
    assert_allclose(read_scan(tmp_path / "scan.csv")[P_VALUES], table[P_VALUES], rtol=1e-4)


def test_a_null_variants_effects_are_near_coxs():
    data, genotypes = cohort(1)
    row = run_scan(data, genotypes, f"{FORMULA} + strata(site)").loc[1]
    x = data[["x1", "x2", "x3"]].to_numpy()
    genotype = genotypes[["rs1"]].to_numpy()
    columns = np.c_[x, genotype, genotype * x]
    cox = PHReg(data["time"].to_numpy(), columns, data["event"], strata=data["site"]).fit()
    assert abs(row["beta_interaction[x1]"] - cox.params[4]) < 0.6 * cox.bse[4]
    assert row["se_interaction[x1]"] == pytest.approx(cox.bse[4], rel=0.2)


def test_null_variants_are_not_inflated_with_delayed_entry_and_changing_exposures():
    data, genotypes = cohort(2, n_variants=3000)
    early = data.assign(
        entry=0.2 * data["time"], time=0.5 * data["time"], event=0, x3=data["x1"] ** 2
    )
    rows = pd.concat([early, data.assign(entry=0.5 * data["time"])], ignore_index=True)
    table = run_scan(rows, genotypes, FORMULA.replace("time,", "entry, time,"))[1:]
    assert (table[P_VALUES] < 0.05).mean().between(0.02, 0.068).all()


def test_a_kinship_allows_for_siblings_who_share_a_frailty():
    rng = np.random.default_rng(3)
    kinship = sibling_kinship(400, 4).toarray()
    calls = sibling_genotypes(rng, rng.uniform(0.2, 0.5, (3000, 1)), 400, 4)
    data = Cohort(1600).simulate(rng).drop(columns="G").assign(id=np.arange(1600))
    data = with_times(data, 2.5 * np.linalg.cholesky(kinship) @ rng.standard_normal(1600), 0.8, rng)
    with pytest.warns(UserWarning, match="inflated"):
        run_scan(data, pd.DataFrame(calls.T), FORMULA)
    table = run_scan(data, pd.DataFrame(calls.T), FORMULA, kinship=pd.DataFrame(kinship))
    assert genomic_inflation(table, "p_main") < 1.18


@pytest.mark.filterwarnings("ignore:No scan names its alleles")
def test_cohorts_are_combined():
    scans = [run_scan(*cohort(seed), FORMULA, covariances=True) for seed in (4, 5)]
    combined = meta_analyze(scans)
    assert combined["p_interaction"][0] < min(each["p_interaction"][0] for each in scans)
    assert abs(combined["beta_interaction[x1]"][0] - 0.4) < 0.2
    data, genotypes = cohort(6)
    counts = run_scan(
        data, genotypes, "event ~ index(x1, x2, x3) * G", family="poisson", covariances=True
    )
    with pytest.raises(ValueError, match="famil|scale"):
        meta_analyze([scans[0], counts])


@pytest.mark.parametrize("formula", [FORMULA, "event ~ index(x1, x2, x3) * G"])
@pytest.mark.filterwarnings("ignore:The p-values are inflated")
def test_a_chance_main_effect_is_not_made_into_an_interaction(formula):
    """Carriers have too many events, at random, and one of them is at very high risk."""
    rng = np.random.default_rng(0)
    data = Cohort(5000, events=0.02, is_skewed=True).simulate(rng).drop(columns="G")
    data["id"] = np.arange(5000)
    riskiest = data.eval("x1 + x2 + x3").nlargest(5).index
    events = np.flatnonzero(data["event"])
    calls = 1 * (rng.random((5000, 200)) < 0.02)
    for variant, column in enumerate(calls.T):
        column[rng.choice(events, 5, replace=False)] = 1
        column[riskiest[variant % 5]] = 1
    family = "gaussian" if formula == FORMULA else "binomial"
    table = run_scan(data, pd.DataFrame(calls), formula, family=family, min_maf=0)
    assert table["p_interaction"].min() > 1e-6
    assert genomic_inflation(table, "p_interaction") < 1.4
