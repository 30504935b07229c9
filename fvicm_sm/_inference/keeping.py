"""Remove a fit's data, and first answer the questions that must outlive it."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.checks.diagnosis import findings
from fvicm_sm._inference.clusters.testing import (
    ClusterTests,
    curves_with_many_exposures,
    joint_pvalue,
)
from fvicm_sm._inference.effects.modifier import average
from fvicm_sm._inference.effects.trends import trend
from fvicm_sm._inference.effects.untied import is_weakly_identified_bend, untied_fit
from fvicm_sm._inference.hypotheses.score import NULLS, default_verdict, varies
from fvicm_sm._inference.loadings import choice

Answers = dict[tuple[Any, ...], Any]


def without_data(fitted: Fitted) -> Fitted:
    """Return the fit with nothing that has a value for each row or subject.

    What it keeps is always the same, whatever was asked before.
    """
    if not fitted.has_data:
        return fitted
    kept = {**fitted.kept, **_on_loadings(fitted), **_on_tests(fitted), **_on_effects(fitted)}
    kept |= findings.entry(fitted, True) | _on_clusters(fitted)
    design = replace(fitted.design, stored=None)
    return replace(fitted, design=design, fit=replace(fitted.fit, influence=None), kept=kept)


def with_loadings_kept(fitted: Fitted) -> Fitted:
    """Return the fit with its loadings' inference, for a front end that reloads it at each call."""
    return replace(fitted, kept={**fitted.kept, **_on_loadings(fitted)})


def _on_loadings(fitted: Fitted) -> Answers:
    answers: Answers = {}
    for curve in range(len(fitted.curves)):
        if choice.has_direction(fitted, curve):
            answers |= choice.strength.entry(fitted, curve)
        if choice.loading_test(fitted, curve) == "score":
            answers |= choice.score_pvalues.entry(fitted, curve)
            answers |= choice.score_profiles.entry(fitted, curve)
    return answers


def _on_tests(fitted: Fitted) -> Answers:
    answers: Answers = {}
    for curve in range(len(fitted.curves)):
        answers |= default_verdict.entry(fitted, (curve,), "constant")
        answers |= default_verdict.entry(fitted, (curve,), "linear")
        answers |= varies.entry(fitted, curve)
    for curves in fitted.design.encoder.modifier_terms.values():
        for null in NULLS:
            answers |= default_verdict.entry(fitted, curves, null)
    return answers


def _on_clusters(fitted: Fitted) -> Answers:
    """Keep the tests of the learnt clusters, where the summary needs them."""
    answers: Answers = {}
    for curve in curves_with_many_exposures(fitted):
        tests = ClusterTests([fitted], curve)
        for cluster in tests.root.descend():
            columns = tests.exposures.columns_of(cluster.exposures)
            answers |= joint_pvalue.entry(fitted, curve, columns)
    return answers


def _on_effects(fitted: Fitted) -> Answers:
    answers: Answers = {}
    for curve in range(len(fitted.curves)):
        answers |= trend.entry(fitted, curve)
        if is_weakly_identified_bend(fitted, curve):
            answers |= untied_fit.entry(fitted)
        if curve:
            answers |= average.entry(fitted, curve, "link")
        if curve and not (fitted.design.settings.family.is_identity or fitted.design.survival):
            with suppress(ValueError):  # the fit lacks the modifier's values, and so has no step
                answers |= average.entry(fitted, curve, "mean")
    return answers
