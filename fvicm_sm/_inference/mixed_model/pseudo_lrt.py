"""The paper's pseudo likelihood ratio test of linearity."""

import numpy as np

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.mixed_model.exact_lrt import ExactLRT
from fvicm_sm._inference.mixed_model.model import MixedModelResults, mixed_model
from fvicm_sm._inference.result import HypothesisTest, read_draws
from fvicm_sm._progress import progress
from fvicm_sm._threads import one_blas_thread

_WARNING = "This test is anti-conservative: it rejects true nulls too often. Prefer method='score'."


def reduced_test(mixed: MixedModelResults, curve: str) -> ExactLRT:
    """Set up the one-component test on the pseudo-outcome."""
    model = mixed.model
    fixed = model.exog.to_numpy()
    is_tested = model.exog.columns.isin(model.nonlinear[curve])
    return ExactLRT.of(
        mixed.pseudo_outcome(curve).to_numpy(),
        fixed[:, ~is_tested],
        fixed[:, is_tested],
        model.exog_random[curve].to_numpy(),
    )


@one_blas_thread()
def pseudo_lrt(fitted: Fitted, curve_number: int, n_draws: int, seed: int) -> HypothesisTest:
    n_draws, seed = read_draws(n_draws, seed)
    test = reduced_test(mixed_model(fitted).fit(), f"m{curve_number}")
    statistic = test.statistic
    count = 0
    with progress("Simulating", n_draws, "draw") as advance:
        for draws in test.simulate(n_draws, seed):
            count += int(np.count_nonzero(draws >= statistic))
            advance(len(draws))
    return HypothesisTest(
        statistic,
        float((1 + count) / (1 + n_draws)),
        f"{fitted.design.names.describe(curve_number)} is linear",
        "Pseudo likelihood ratio test",
        n_draws=n_draws,
        notes=(_WARNING, *fitted.cautions),
    )
