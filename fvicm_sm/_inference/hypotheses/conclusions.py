"""What a summary concludes: the modifiers' effects, the curves' slopes, and their tests."""

from dataclasses import dataclass

import pandas as pd

from fvicm_sm._design.design import Design
from fvicm_sm._inference.effects.modifier import AverageEffect, average
from fvicm_sm._inference.effects.scales import ratio_name
from fvicm_sm._inference.effects.slopes import ExposureSlopes, usual_step
from fvicm_sm._inference.effects.trends import trend
from fvicm_sm._inference.hypotheses.questions import CurvePvalue
from fvicm_sm._inference.hypotheses.score import NULLS
from fvicm_sm._inference.question import Fits, answer


@dataclass(frozen=True)
class Conclusion:
    """A modifier's `curves`, a row of `effects` for each, and the p-value of each of NULLS.

    `linearity` has each curve's own test, which decided its shape.
    """

    name: str
    curves: tuple[int, ...]
    effects: pd.DataFrame
    pvalues: tuple[float, ...]
    linearity: tuple[float, ...]


@dataclass(frozen=True)
class MixtureConclusion:
    """A `question`'s `slopes`, and the p-values for a `constant` and a `linear` curve."""

    question: ExposureSlopes
    slopes: pd.DataFrame
    constant: float
    linear: float

    @property
    def curve(self) -> int:
        return self.question.curve


def shown_ratio(design: Design) -> str | None:
    """Return the name of the ratio that a summary shows effects as, if its link has one."""
    return None if design.settings.family.is_identity else ratio_name(design)


def _shown_scale(design: Design) -> str:
    return "ratio" if shown_ratio(design) else "link"


def mixture_conclusions(fits: Fits, alpha: float) -> list[MixtureConclusion]:
    """Return one for each curve, unless the data is gone and the slopes were not kept."""
    if not all(trend.is_available(fitted, 0) for fitted in fits):
        return []
    design = fits[0].design
    per = usual_step(design)
    found = []
    for curve in range(len(design.names.curves)):
        question = ExposureSlopes(curve, per=per, scale=_shown_scale(design), alpha=alpha)
        conclusion = MixtureConclusion(
            question,
            slopes=answer(question, fits),
            constant=answer(CurvePvalue((curve,), "constant"), fits),
            linear=answer(CurvePvalue((curve,), "linear"), fits),
        )
        found.append(conclusion)
    return found


def conclusions(fits: Fits, alpha: float) -> list[Conclusion]:
    """Return one for each modifier, unless the data is gone and the effects were not kept."""
    if not all(average.is_available(fitted, 1, "link") for fitted in fits):
        return []
    design = fits[0].design
    return [
        Conclusion(
            name,
            curves,
            effects=answer(AverageEffect(curves, scale=_shown_scale(design), alpha=alpha), fits),
            pvalues=tuple(answer(CurvePvalue(curves, null), fits) for null in NULLS),
            linearity=tuple(answer(CurvePvalue((curve,), "linear"), fits) for curve in curves),
        )
        for name, curves in design.encoder.modifier_terms.items()
    ]
