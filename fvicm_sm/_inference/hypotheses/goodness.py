"""The QIF's test of its overidentifying moments."""

from scipy import stats

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.result import HypothesisTest


def goodness_of_fit(fitted: Fitted) -> HypothesisTest:
    fit = fitted.fit
    df = fit.n_moments - len(fit.covariance)
    if df < 1:
        raise ValueError(
            "The goodness-of-fit test needs more moments than parameters, and this fit has none to "
            "spare. It needs repeated rows, cov_struct='exchangeable' or 'ar1', and a QIF method."
        )
    # A shrunken coefficient uses up less than a whole degree of freedom.
    df = fit.n_moments - round(fit.edf)
    return HypothesisTest(
        fit.qif,
        float(stats.chi2.sf(fit.qif, df)),
        "the mean model is correct",
        "QIF goodness-of-fit test",
        df=df,
        notes=fitted.cautions,
    )
