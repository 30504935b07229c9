"""Match subjects to genotypes by id, and build the design that every variant shares."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.assembly import build_design
from fvicm_sm._design.design import Design, Settings
from fvicm_sm._files.genotypes import id_text
from fvicm_sm._formula import frames
from fvicm_sm._formula.parse import Formula
from fvicm_sm._typing import Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning


@dataclass(frozen=True)
class Cohort:
    """A design whose G is a placeholder, and the position of its subjects among the genotypes."""

    design: Design
    positions: Ints
    counts: dict[str, int]


def build_cohort(
    formula: Formula,
    frame: pd.DataFrame,
    settings: Settings,
    namespace: Mapping[str, Any],
    genotyped: list[str],
    *,
    groups: Any,
    subset: Any,
    **rows: Any,
) -> Cohort:
    if [term.modifier for term in formula.indices] != [(), ("G",)]:
        raise ValueError(
            "In a scan, G stands for each variant and must be the only modifier, as in "
            "'y ~ index(a, b) * G + sex'."
        )
    if groups is None:
        raise ValueError("A scan needs groups: the subject ids that match rows to genotypes.")
    codes, subjects = pd.factorize(frames.row_argument(frame, groups, "groups"))
    ids, theirs = (pd.Index(each, dtype=object) for each in (id_text(subjects), genotyped))
    _check_ids(ids, theirs)
    selected = frames.subset_mask(frame, subset)
    present = ids[np.unique(codes[selected & (codes >= 0)])]
    ungenotyped, unmeasured = present.difference(theirs), theirs.difference(ids)
    if len(ungenotyped) or len(unmeasured):
        sides = {
            "in the data have no genotypes": ungenotyped,
            "with genotypes are not in the data": unmeasured,
        }
        parts = [
            f"{len(who):,} {what} ({frames.examples(who)})"
            for what, who in sides.items()
            if len(who)
        ]
        warn(f"Unmatched subjects are left out: {'; '.join(parts)}.", DataWarning)

    placeholder = np.random.RandomState(0).uniform(size=len(ids))[codes]
    usable = selected & np.append(ids.isin(theirs), True)[codes]
    design = build_design(
        formula,
        frame.assign(G=placeholder),
        settings,
        namespace,
        groups=groups,
        subset=usable,
        **rows,
    )
    uses = [each.code for each in design.encoder.expressions if "G" in each.columns]
    others = [*formula.covariates, *(term.exposures for term in formula.indices)]
    if uses != ["G"] or any("G" in product for product in others):
        raise ValueError("In a scan, G may only multiply an index. Take it out of the other terms.")
    counts = {
        "n_subjects": design.counts.subjects,
        "n_rows": design.counts.rows,
        "n_rows_dropped": design.counts.dropped,
        "n_without_genotypes": len(ungenotyped),
        "n_without_data": len(unmeasured),
    }
    # Workers need no expressions, which may hold functions that cannot be sent to them.
    design = replace(design, encoder=replace(design.encoder, expressions=()))
    return Cohort(design, theirs.get_indexer(id_text(design.observations.rows.subjects)), counts)


def _check_ids(ours: pd.Index, theirs: pd.Index) -> None:
    both = (
        f"The data has ids such as {frames.examples(ours)}, "
        f"and the genotypes {frames.examples(theirs)}."
    )
    for side, ids in (
        ("genotypes have", theirs),
        ("data has, once they are written as text,", ours),
    ):
        if ids.has_duplicates:
            repeated = frames.examples(ids[ids.duplicated()].unique())
            raise ValueError(
                f"The {side} duplicate ids: {repeated}. Give each subject one id. {both}"
            )
    if not ours.isin(theirs).any():
        raise ValueError(
            f"No subject id is in both the data and the genotypes. {both} Ids are compared as "
            "text, so make their prefixes and leading zeros agree."
        )
