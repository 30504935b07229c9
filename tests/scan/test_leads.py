import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from benchmarks.scan_cages import litters
from benchmarks.scan_designs import named, screen, write_bed
from fvicm_sm import plot_manhattan, read_scan
from fvicm_sm._files.genotypes import Block
from fvicm_sm._scan import plan, refits
from fvicm_sm._scan.clumps import Clumping, haplotype_r2

LEADS = {"refit": "leads", "refit_below": 1e-6, "n_draws": 9, "clump_kb": 0.04}


@pytest.fixture
def cross(tmp_path):
    """Linked markers a base apart, some calls missing, and two that act on the outcome."""
    rng = np.random.default_rng(0)
    colony = litters(rng, 60, 2, 100)
    halves = np.split(colony.calls, 2)
    first, second = (half[np.abs(half.mean(axis=1) - 1).argmin()] for half in halves)
    data = colony.data.assign(y=colony.data["y"] + 1.5 * (first + second * colony.data["x1"]))
    write_bed(tmp_path / "g", np.where(rng.random(colony.calls.shape) < 0.02, -1, colony.calls))
    return named(data), tmp_path / "g.bed"


pytestmark = pytest.mark.filterwarnings("ignore:The p-values are inflated")  # all are linked


@given(st.integers(0, 10**6))
def test_r2_is_that_of_the_likeliest_haplotypes(seed):
    counts = np.random.default_rng(seed).poisson(
        np.random.default_rng(seed).lognormal(1, 2, (3, 3))
    )
    counts[0, 0], counts[2, 1:] = counts[0, 0] + 1, counts[2, 1:] + 1
    p, q = (counts.sum(axis=axis) @ [0, 1, 2] / (2 * counts.sum()) for axis in (1, 0))
    both = np.linspace(max(p + q - 1, 0), min(p, q), 20_001)
    haplotypes = {(1, 1): both, (1, 0): p - both, (0, 1): q - both, (0, 0): 1 - p - q + both}
    chances = np.zeros((3, 3, len(both)))
    for (a, b), one in haplotypes.items():
        for (c, d), other in haplotypes.items():
            chances[a + c, b + d] += one * other
    best = both[np.tensordot(counts, np.log(np.maximum(chances, 1e-300)), 2).argmax()]
    expected = (best - p * q) ** 2 / (p * (1 - p) * q * (1 - q))
    assert_allclose(haplotype_r2(counts[None]), expected, atol=2e-3)


@pytest.mark.parametrize(("r2", "kb"), [(0.1, 1000), (0.15, 0.005)])
def test_the_leads_are_plinks(cross, tmp_path, plink1, monkeypatch, r2, kb):
    monkeypatch.setattr(refits.Refit, "fill", lambda _, table, *more: table)
    table = screen(*cross, refit="leads", refit_below=0.01, clump_r2=r2, clump_kb=kb)
    pvalues = table[["p_effect", "p_interaction"]].min(axis=1)
    pd.DataFrame({"SNP": table["variant"], "P": pvalues}).dropna().to_csv(
        tmp_path / "p", sep="\t", index=False
    )
    plink1(f"--bfile g --clump p --clump-p1 0.01 --clump-p2 0.01 --clump-r2 {r2} --clump-kb {kb}")
    clumps = pd.read_csv(tmp_path / "plink.clumped", sep=r"\s+")
    theirs = {
        member: lead
        for lead, members in zip(clumps["SNP"], clumps["SP2"], strict=True)
        for member in [lead, *re.findall(r"v\d+", members)]
    }
    assert 2 <= len(clumps) < len(theirs)
    assert table.set_index("variant")["lead"].dropna().to_dict() == theirs


def test_only_the_leads_are_refitted_and_they_are_labelled(cross):
    table = screen(*cross, **LEADS)
    is_lead = table["lead"] == table["variant"]
    assert table["mse"].notna().equals(is_lead)
    assert 2 <= is_lead.sum() < table["lead"].count()
    alone = screen(*cross, extract=table["variant"][is_lead], refit_below=1e-6, n_draws=9)
    assert_frame_equal(table[is_lead].drop(columns="lead").reset_index(drop=True), alone)
    labels = [each.get_text() for each in plot_manhattan(table, "p_effect").axes[0].texts]
    assert labels[0] == table["variant"][table["p_effect"].idxmin()]
    assert set(labels) <= set(table["lead"])


def test_a_scan_resumes_in_its_screen_and_among_its_refits(cross, tmp_path, monkeypatch):
    path, options = tmp_path / "scan.csv", LEADS | {"block_size": 50}
    whole, calls = screen(*cross, **options), []
    n_leads = whole["mse"].count()

    def stopping(owner, kind, at):
        work = owner.__call__

        def counted(*arguments):
            calls.append(kind)
            if calls.count(kind) == at:
                raise KeyboardInterrupt
            return work(*arguments)

        monkeypatch.setattr(owner, "__call__", counted)

    stopping(plan.Job, "block", 3)
    stopping(refits.Refit, "lead", n_leads)
    for _ in range(2):
        with pytest.raises(KeyboardInterrupt):
            screen(*cross, output=path, **options)
    with pytest.raises(ValueError, match="other data, genotypes or options"):
        screen(*cross, output=path, **options | {"clump_r2": 0.5})
    assert_frame_equal(screen(*cross, output=path, **options), whole)
    assert_frame_equal(read_scan(path), whole)
    assert calls.count("block") == 5
    assert calls.count("lead") < 2 * n_leads
    assert sorted(each.name for each in tmp_path.glob("scan*")) == ["scan.csv", "scan.csv.json"]


def test_a_locus_may_spell_its_chromosome_in_two_ways():
    calls = np.tile(np.random.default_rng(0).binomial(2, 0.4, 100).astype(np.int8), (3, 1))
    hits = pd.DataFrame({"chrom": ["1", "chr1", "2"], "pos": 5, "p": [1e-8, 1e-9, 1e-7]})
    leads = Clumping(0.1, 1000).leads(hits, lambda numbers: Block.of(calls[numbers]), 100)
    assert leads.tolist() == [1, 1, 2]


def test_no_hits_no_positions_and_bad_options(cross):
    assert screen(*cross, refit="leads")["lead"].isna().all()
    data = cross[0].assign(id=range(480))
    variant = np.random.default_rng(0).binomial(2, 0.4, 480)
    table = screen(
        data.assign(y=data["y"] + 4 * variant), np.array([variant, 2 - variant]), **LEADS
    )
    assert (table["lead"].nunique(), table["mse"].count()) == (1, 1)
    for option in ({"refit": "best"}, {"clump_r2": 2}, {"clump_kb": -1}):
        with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
            screen(*cross, **option)
