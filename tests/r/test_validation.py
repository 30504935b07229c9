from dataclasses import replace

import numpy as np
import pytest

import r_bridge
from fvicm_sm import datasets
from fvicm_sm._inference.mixed_model import exact_lrt
from fvicm_sm._inference.mixed_model import model as mixed_model
from r_bridge import _validation
from tests.helpers import PBC_FORMULA, model

pytestmark = pytest.mark.usefixtures("r")


@pytest.fixture
def small():
    return model(datasets.dose_design(100, tau=0.05).sample(frac=1, random_state=0)).fit(
        degree=2, n_knots=2
    )


def failures(report):
    return set(report.table.query("not passed")["quantity"])


@pytest.mark.parametrize("n_knots", [1, 5])
@pytest.mark.parametrize("source", ["paper", "dose", "pbcseq"])
def test_r_gives_our_numbers(source, n_knots, pbcseq):
    if source == "pbcseq":
        unfitted = model(pbcseq, PBC_FORMULA, time="day")
    else:
        unfitted = model(getattr(datasets, f"{source}_design")())
    report = r_bridge.cross_validate(unfitted.fit(degree=2, n_knots=n_knots))
    assert report.passed, report
    assert list(report.versions) == ["R", "nlme", "lme4", "RLRsim"]


def test_variances_at_zero():
    results = model(datasets.paper_design(tau=0, errors="independence", seed=1)).fit()
    report = r_bridge.cross_validate(results)
    ours = report.table.set_index(["engine", "quantity"])["ours"]["nlme"]
    assert ours["variance m1"] == ours["variance subject"] == 0
    assert report.passed, report


@pytest.mark.parametrize(
    ("field", "quantity"),
    [
        ("loglik", "log-likelihood"),
        ("fixed", "fixed effect m0[u^0]"),
        ("variances", "variance subject"),
    ],
)
def test_a_perturbed_fit_fails(small, monkeypatch, field, quantity):
    def perturbed(*arguments, honest=mixed_model.fit_mixed):
        fit = honest(*arguments)
        return replace(fit, **{field: getattr(fit, field) * 1.01})

    monkeypatch.setattr(mixed_model, "fit_mixed", perturbed)
    report = r_bridge.cross_validate(small, engines=["lme4"])
    assert not report.passed
    assert quantity in failures(report)


def test_a_perturbed_null_distribution_fails(small, monkeypatch):
    honest = exact_lrt.ExactLRT.simulate
    monkeypatch.setattr(
        exact_lrt.ExactLRT, "simulate", lambda *all: (1.2 * each for each in honest(*all))
    )
    assert any("null" in name for name in failures(r_bridge.cross_validate(small, engines="lme4")))


def test_rs_own_troubles_are_reported(small, monkeypatch):
    def troubled(engine, inputs, honest=_validation._run):
        if engine == "nlme":
            return honest(engine, inputs | {"y": np.full_like(inputs["y"], np.nan)})
        answer = honest(engine, inputs)
        return answer | {"loglik": answer["loglik"] - 0.5} if engine == "lme4" else answer

    monkeypatch.setattr(_validation, "_run", troubled)
    report = r_bridge.cross_validate(small)
    assert not report.passed
    assert "nlme failed" in str(report)
    assert "lme4's optimiser stopped at a worse likelihood, by 0.5" in str(report)


def test_rs_random_state_is_untouched(small, r):
    expected = r("set.seed(5); runif(1)")[0]
    r("set.seed(5)")
    r_bridge.cross_validate(small, engines="lme4")
    assert r("runif(1)")[0] == expected
