"""The notes under a summary: cautions, the answer for each modifier, and how to read the rest."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects.tables import partial_effect_note
from fvicm_sm._inference.hypotheses.conclusions import Conclusion
from fvicm_sm._inference.hypotheses.score import flat_curves
from fvicm_sm._inference.loadings.choice import evidence, is_pinned_down

_OTHER_LOADINGS_SHOWN = 4
_SOURCES = {"slope": "from the slopes of a line", "score": "the restricted score test's"}


def _answer(fitted: Fitted, found: Conclusion, alpha: float) -> str:
    """Put a modifier's three tests into words. One that does not reject shows nothing."""
    effect, interaction, bend = (np.nan if each is None else each for each in found.pvalues)
    name, is_constant = found.name, all(fitted.curves[at].is_constant for at in found.curves)
    if interaction <= alpha:
        answer = f"The exposures change the effect of {name}"
        if is_constant:
            return f"{answer}, so a constant gives only its average."
        if np.isnan(bend):
            return f"{answer}."
        if bend <= alpha:
            return f"{answer}, and not along a straight line."
        return f"{answer}. The test for a bend is inconclusive."
    if np.isnan(effect):
        return f"The data cannot support a test of {name}: test_effect({name!r}) says why."
    if effect > alpha and len(found.effects) == 1 and found.effects["pvalue"].iloc[0] <= alpha:
        return (
            f"The average effect of {name} differs from none, but the test that allows any shape, "
            "which has less power, is inconclusive."
        )
    if effect > alpha:
        return (
            f"The test for any effect of {name} is inconclusive. That does not show there to be "
            "none: see the interval of its average."
        )
    if np.isnan(interaction):
        return f"{name} has an effect. The data cannot test whether the exposures change it."
    advice = "" if is_constant else "; fit(degree=0) takes it as constant"
    return f"{name} has an effect. Whether the exposures change it is inconclusive{advice}."


def _notes_on_index(fitted: Fitted, at: int, rows: pd.DataFrame) -> Iterator[str]:
    """Say what a reader must know before using one index's loadings, which are the `rows`."""
    found, is_wald = evidence(fitted, at), rows["test"].iloc[0] == "wald"
    other = found.optima[0] if found is not None and len(found.optima) else None
    if at in flat_curves(fitted):
        verdict = "gives no p-value" if fitted.varies[at] is None else "is inconclusive"
        yield (
            f"For m{at}, test_interaction {verdict}, so the estimates of beta{at} may be noise."
            + ("" if other is None else " Another optimum fits about as well.")
            + " Do not report their p-values." * is_wald
        )
        return
    if is_wald and not is_pinned_down(fitted, at):
        yield (
            f"The data does not pin down beta{at}, so its Wald p-values may be too small. Fit with "
            "loading_test='auto'."
        )
    if other is not None:
        largest = np.sort(np.argsort(-np.abs(other))[:_OTHER_LOADINGS_SHOWN])
        shown = [f"{fitted.design.names.exposures[at][j]} {other[j]:.2f}" for j in largest]
        yield (
            f"Another optimum fits m{at} about as well, with other loadings "
            f"({', '.join(shown + ['...'] * (len(shown) < len(other)))})."
            + " The intervals take it in."
            * (not is_wald)
        )


def _notes_on_lines(fitted: Fitted) -> Iterator[str]:
    """Say which curves were left open and came out straight, and why."""
    fit, level = fitted.fit, fitted.fit.options.bend_level
    lines = [at for at in range(len(fit.shapes)) if fit.has_squares(at)]
    if lines:
        rule = "a lower BIC" if level == 1 else f"enough data and P(linear) of {level:g} or less"
        names, verb = _listed([f"m{at}" for at in lines]), "was" if len(lines) == 1 else "were"
        yield (
            f"{names} {verb} kept straight, since a bend needs {rule}. That does not show there to "
            "be no bend, so bands and effects allow for a weak one."
        )


def _note_on_tests(fitted: Fitted, table: pd.DataFrame, alpha: float) -> str:
    """Name the source of the loadings' p-values and intervals, where it is not Wald's test."""
    blocks = enumerate(fitted.estimates.loadings)
    tests = {f"beta{at}": set(table["test"].iloc[block]) for at, block in blocks}
    sentences = [
        f"The p-values and intervals of {_listed(names)} are {source}."
        for test, source in _SOURCES.items()
        if (names := [name for name, used in tests.items() if test in used])
    ]
    if ((table["pvalue"] < alpha) & (table["lower"] < 0) & (table["upper"] > 0)).any():
        sentences.append("A loading can differ from zero while its sign is in doubt.")
    return " ".join(sentences)


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def notes(fitted: Fitted, table: pd.DataFrame, found: list[Conclusion], alpha: float) -> list[str]:
    notes = [*fitted.cautions, *(_answer(fitted, each, alpha) for each in found)]
    notes += _notes_on_lines(fitted)
    notes += filter(
        None, (partial_effect_note(fitted.design, at) for each in found for at in each.curves)
    )
    blocks = [
        (at, each) for at, each in enumerate(fitted.estimates.loadings) if each.stop > each.start
    ]
    for at, block in blocks:
        notes += _notes_on_index(fitted, at, table.iloc[block])
    notes += filter(None, [_note_on_tests(fitted, table, alpha)])
    unit = "per standard deviation of each exposure"
    if not fitted.design.settings.standardize:
        unit = "for the exposures as written"
    if any(len(curve.loadings) > 1 for curve in fitted.curves):
        notes.append(f"Loadings have unit norm, and are {unit}.")
    return [f"[{number}] {note}" for number, note in enumerate(notes, start=1)]
