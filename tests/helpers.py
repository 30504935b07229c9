import numpy as np
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.genmod import families

from fvicm_sm import FVICM, datasets, scan
from fvicm_sm._engine.estimation.guard import TierGuard

FORMULA = "y ~ index(x1, x2, x3) * G"
PBC_FORMULA = "np.log(bili) ~ index(albumin, np.log(ast), protime) * trt + age + sex"
EXPOSURES = ["x1", "x2", "x3"]
FAMILIES = {
    "gaussian": families.Gaussian(),
    "logit": families.Binomial(),
    "probit": families.Binomial(families.links.Probit()),
    "poisson": families.Poisson(),
    "gamma": families.Gamma(families.links.Log()),
}


FURTHER_FAMILIES = {
    "negative_binomial": families.NegativeBinomial(alpha=0.5),
    "binomial:log": families.Binomial(families.links.Log()),
    "binomial:cloglog": families.Binomial(families.links.CLogLog()),
    "gaussian:log": families.Gaussian(families.links.Log()),
}
STRAIGHT = {"degree": 1, "n_knots": 0, "guard": False, "method": "gee", "cov_type": "asymptotic"}


def model(data, formula=FORMULA, **options):
    return FVICM.from_formula(
        formula, data, **{"groups": "id", "time": "visit", **options}, eval_env=1
    )


def with_covariates(data):
    """Add a numeric covariate z, a factor site and a binary treatment, each fixed in a subject."""
    rng, subject = np.random.default_rng(5), data["id"].to_numpy() - 1
    count = subject.max() + 1
    return data.assign(
        z=rng.normal(3, 2, count)[subject],
        site=rng.choice(["north", "east", "west"], count)[subject],
        treated=rng.integers(0, 2, count)[subject],
    )


def unbalanced(data):
    """Drop a third of the rows, and leave five subjects with one visit."""
    keep = np.random.default_rng(2).uniform(size=len(data)) > 1 / 3
    return data[np.where(data["id"] <= 5, data["visit"] == 1, keep)]


def assert_same_fit(first, second, tolerance=1e-6):
    assert_allclose(
        first.loadings.iloc[:, [0, 1, 3]], second.loadings.iloc[:, [0, 1, 3]], atol=tolerance
    )
    assert first.nobs == second.nobs


def adjusted_term(guard):
    """Return the first modifier's term as the instruments have it."""
    return TierGuard(guard, guard.tiers[0], guard.sample.offset).instruments.terms[0]


def numerical_jacobian(function, point, step=1e-6):
    shifts = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in shifts]).T


def outcome_data(name, n_subjects=300):
    """Simulate one of FAMILIES through a Gaussian copula, so that the marginal mean is known."""
    data = with_covariates(datasets.paper_design(n_subjects, 6, seed=2))
    x = data[EXPOSURES].to_numpy()
    eta = datasets.m0(x @ datasets.BETA0) + datasets.m1(x @ datasets.BETA1) * data["G"].to_numpy()
    ranks, mean = stats.norm.cdf((data["y"] - eta) / np.sqrt(0.1)), FAMILIES[name].link.inverse(eta)
    margins = {
        "gaussian": stats.norm(mean),
        "poisson": stats.poisson(mean),
        "gamma": stats.gamma(3, scale=mean / 3),
    }
    return data.assign(
        y=margins[name].ppf(ranks) if name in margins else (ranks < mean).astype(int)
    )


def any_outcome(name):
    """Return one of FAMILIES or FURTHER_FAMILIES, and unbalanced data for it with weights w."""
    family, rng = (FAMILIES | FURTHER_FAMILIES)[name], np.random.default_rng(4)
    kind = {"Binomial": "logit", "NegativeBinomial": "poisson", "Gaussian": "gamma"}
    data = outcome_data(name if name in FAMILIES else kind[type(family).__name__], 400)
    if name == "binomial:log":
        data["y"] *= rng.random(len(data)) < 0.5
    return family, unbalanced(data.assign(w=rng.lognormal(0, 0.6, len(data))))


def run_scan(data, genotypes, formula=FORMULA, **options):
    return scan(formula, data, genotypes, **{"groups": "id", "refit_below": 0, **options})
