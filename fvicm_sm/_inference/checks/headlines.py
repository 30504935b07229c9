"""The numbers that a summary leads with for one curve: its slopes, and a modifier's average."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fvicm_sm._design.design import Design
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.modifier import average
from fvicm_sm._inference.effects.slopes import ExposureSlopes, usual_step
from fvicm_sm._inference.effects.straightening import Lines
from fvicm_sm._inference.effects.trends import Slopes, average_slopes, slopes_at, trend
from fvicm_sm._inference.hypotheses.conclusions import shown_ratio
from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Headlines:
    """m `values` on the link's scale, with their `labels`, `se` and subjects' `dfbeta`, (N, m)."""

    design: Design
    labels: list[str]
    values: Floats
    se: Floats
    dfbeta: Floats | None

    @classmethod
    def of(cls, fitted: Fitted, curve: int) -> "Headlines":
        return _headlines(fitted, curve, average_slopes(fitted, curve), fitted)

    @classmethod
    def of_lines(cls, fitted: Fitted, curve: int, lines: Lines) -> "Headlines":
        """Return a straight refit's, for the same steps of the exposures."""
        return _headlines(fitted, curve, slopes_at(fitted, curve, {}, lines), lines.straight)

    @classmethod
    def of_refit(cls, fitted: Fitted, curve: int, refit: Fitted) -> "Headlines":
        """Return those of a fit to other rows, for the same steps of the exposures."""
        return _headlines(fitted, curve, average_slopes(refit, curve), refit)

    def quote(self, position: int) -> str:
        """Give one of the numbers as the summary would, with its p-value."""
        value = self.values[position]
        pvalue = 2 * special.ndtr(-abs(value) / self.se[position])
        return f"{as_shown(self.design, value)} ({p_equals(pvalue)})"


def _headlines(fitted: Fitted, curve: int, slopes: Slopes, source: Fitted) -> Headlines:
    design = fitted.design
    coding = design.encoder.exposures[curve]
    contrasts = ExposureSlopes(curve, usual_step(design)).contrasts(design, trend(fitted, curve))
    labels = [f"m{curve}'s slope of {name}" for name in coding.names]
    if sum(coding.is_numeric) > 1:
        labels.append(f"m{curve}'s slope of the mixture")
    contrasts = contrasts[: len(labels)]
    values = contrasts @ slopes.values
    se = np.sqrt(np.sum(contrasts @ slopes.covariance * contrasts, axis=1))
    dfbeta = None if slopes.dfbeta is None else slopes.dfbeta @ contrasts.T
    if curve:
        effect = average(source, curve, "link")
        influence = source.fit.influence
        labels.append(f"the average effect of {design.names.modifiers[curve]}")
        values = np.append(values, effect.values)
        se = np.append(se, source.standard_errors(effect.gradient))
        if dfbeta is not None and influence is not None:
            dfbeta = np.hstack([dfbeta, influence.dfbeta @ effect.gradient.T])
    return Headlines(design, labels, values, se, dfbeta)


def as_shown(design: Design, value: float) -> str:
    """Format an effect, as a ratio if the summary shows ratios."""
    if not shown_ratio(design):
        return f"{value:.3g}"
    with np.errstate(over="ignore"):
        return f"a ratio of {np.exp(value):.4g}"


def p_equals(pvalue: float) -> str:
    return f"p = {pvalue:.2g}" if pvalue >= 0.001 else "p < 0.001"
