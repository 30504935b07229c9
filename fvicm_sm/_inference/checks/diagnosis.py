"""Run every check of every curve, for one fit or for several imputations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fvicm_sm._fitted.findings import Finding
from fvicm_sm._fitted.memory import cached
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.checks.check import Check
from fvicm_sm._inference.checks.correlation import WorkingCorrelation
from fvicm_sm._inference.checks.guard import GuardCost
from fvicm_sm._inference.checks.influence import SubjectInfluence
from fvicm_sm._inference.checks.proportional import ProportionalHazards
from fvicm_sm._inference.checks.single_index import SingleIndex
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._inference.question import Question


def _checks(fitted: Fitted, is_anonymous: bool = False) -> Iterator[Check]:
    """Yield them one by one, so that each one's matrices are freed before the next."""
    curves = range(len(fitted.curves))
    # m0 inherits the misfit of the modifiers' curves, so those are checked first.
    of_modifiers = [SingleIndex(fitted, curve) for curve in curves[1:]]
    yield SingleIndex(fitted, 0, tuple(each for each in of_modifiers if each.is_flagged))
    yield from of_modifiers
    yield from (SubjectInfluence(fitted, curve, is_anonymous) for curve in curves)
    yield from (WorkingCorrelation(fitted, curve) for curve in curves)
    yield from (GuardCost(fitted, curve) for curve in curves)
    if fitted.design.survival:
        yield from (ProportionalHazards(fitted, curve) for curve in curves)


@cached("diagnosis")
def findings(fitted: Fitted, is_anonymous: bool) -> tuple[Finding, ...]:
    """Return every finding, with its size."""
    return tuple(check.finding() for check in _checks(fitted, is_anonymous))


def all_findings(fitted: Fitted) -> tuple[Finding, ...]:
    """Without its data, a fit has only the findings that name no subject."""
    return findings(fitted, not fitted.has_data)


@cached()
def flagged(fitted: Fitted) -> tuple[Finding, ...]:
    """Return the flagged findings alone, which spares the refits behind the others' sizes."""
    if fitted.has_data:
        return tuple(check.finding() for check in _checks(fitted) if check.is_flagged)
    if not findings.is_kept(fitted, True):
        return ()
    return tuple(each for each in all_findings(fitted) if each.is_flagged)


@dataclass(frozen=True)
class Diagnosis(Question[pd.DataFrame]):
    """Imputations give their median p-value and size, and a flag if at least half of them do."""

    def of_fit(self, fitted: Fitted) -> pd.DataFrame:
        return _table(all_findings(fitted))

    def pooled(self, imputations: Imputations) -> pd.DataFrame:
        by_check = zip(*map(all_findings, imputations.fits), strict=True)
        return _table([_pooled(each) for each in by_check])


@dataclass(frozen=True)
class Warnings(Question[list[str]]):
    """The notes of the flagged findings."""

    def of_fit(self, fitted: Fitted) -> list[str]:
        return [each.note for each in flagged(fitted)]

    def pooled(self, imputations: Imputations) -> list[str]:
        by_check: dict[tuple[str, int], list[Finding]] = {}
        for fitted in imputations.fits:
            for each in flagged(fitted):
                by_check.setdefault((each.check, each.curve), []).append(each)
        notes = (_pooled_warning(each, len(imputations.fits)) for each in by_check.values())
        return [note for note in notes if note]


def _pooled_warning(flags: Sequence[Finding], n_fits: int) -> str | None:
    if 2 * len(flags) < n_fits:
        return None
    return f"In {len(flags)} of the {n_fits} imputations, as in the first of them: {flags[0].note}"


def _pooled(found: Sequence[Finding]) -> Finding:
    warning = _pooled_warning([each for each in found if each.is_flagged], len(found))
    return replace(
        found[0],
        pvalue=float(np.median([each.pvalue for each in found])),
        size=float(np.median([each.size for each in found])),
        is_flagged=warning is not None,
        note=warning or next(each.note for each in found if not each.is_flagged),
    )


def _table(found: Sequence[Finding]) -> pd.DataFrame:
    rows = [
        (each.check, f"m{each.curve}", each.pvalue, each.size, each.is_flagged, each.note)
        for each in found
    ]
    return pd.DataFrame(rows, columns=["check", "curve", "pvalue", "size", "flagged", "note"])
