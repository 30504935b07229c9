"""Match subjects to genotypes by id, and build the design that every variant shares."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._design.assembly import build_design
from fvicm_sm._design.design import Design, Settings
from fvicm_sm._design.suspects import checked_ids
from fvicm_sm._files.genome import Genome
from fvicm_sm._files.genotypes import Genotypes
from fvicm_sm._files.ids import RepeatedIdError, Subjects, id_text
from fvicm_sm._formula import frames
from fvicm_sm._formula.parse import Formula
from fvicm_sm._scan.crossed import check_uses, with_own_effects
from fvicm_sm._typing import Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning


@dataclass(frozen=True)
class Cohort:
    """A design whose G is a placeholder. `members` has its subjects' places among the data's."""

    design: Design
    genome: Genome
    subjects: Subjects
    members: Ints
    attrs: dict[str, Any]

    @property
    def positions(self) -> Ints:
        """The design's subjects' places among the genotypes."""
        return self.genome.positions[self.members]


def id_key(groups: Any) -> str | None:
    """Return the name of the data's column of individual ids, if it has one."""
    return groups if isinstance(groups, str) else groups[-1] if _is_pair(groups) else None


def _is_pair(groups: Any) -> bool:
    is_short = isinstance(groups, list | tuple) and len(groups) in (1, 2)
    return is_short and all(isinstance(each, str) for each in groups)


def build_cohort(
    formula: Formula,
    frame: pd.DataFrame,
    settings: Settings,
    namespace: Mapping[str, Any],
    sources: Mapping[str, Genotypes],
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
    codes, subjects, genome = _match(frame, groups, sources)
    ids = subjects.ids
    is_genotyped = genome.positions >= 0
    selected = frames.subset_mask(frame, subset)
    present = np.unique(codes[selected & (codes >= 0)])
    ungenotyped = ids[present[~is_genotyped[present]]].sort_values()
    unmeasured = genome.others.sort_values()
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
        matched = f"Ids were matched on {genome.matched_on}."
        warn(f"Unmatched subjects are left out: {'; '.join(parts)}. {matched}", DataWarning)

    placeholder = np.random.RandomState(0).uniform(size=len(ids))[codes]
    usable = selected & np.append(is_genotyped, True)[codes]
    design = build_design(
        with_own_effects(formula),
        frame.assign(G=placeholder),
        settings,
        namespace,
        groups=pd.Series(pd.Categorical.from_codes(codes, ids), frame.index, name=id_key(groups)),
        subset=usable,
        has_placeholder=True,
        **rows,
    )
    check_uses(formula, design)
    survival = design.survival
    if survival and survival.n_subjects > design.counts.subjects:
        raise ValueError(
            f"A scan matches each id to one genotype, but some of '{id_key(groups)}' have several "
            "rows. Give each row its own interval, with Surv(entry, exit, event)."
        )
    attrs = {
        "n_subjects": design.counts.subjects,
        "n_rows": design.counts.rows,
        "n_rows_dropped": design.counts.dropped,
        "n_without_genotypes": len(ungenotyped),
        "n_without_data": len(unmeasured),
        "matched_on": genome.matched_on,
    }
    if survival:
        attrs |= {"n_events": survival.n_events, "time_at_risk": survival.time_at_risk}
    # Workers evaluate no expression, whose functions they might be unable to receive.
    expressions = tuple(replace(each, names={}) for each in design.encoder.expressions)
    design = replace(
        design,
        encoder=replace(design.encoder, expressions=expressions),
        stored=replace(design.observations, raw={}, values={}),
        survival=survival and replace(survival, strata=()),
    )
    return Cohort(
        design, genome, subjects, ids.get_indexer(design.observations.rows.subjects), attrs
    )


def _match(
    frame: pd.DataFrame, groups: Any, sources: Mapping[str, Genotypes]
) -> tuple[Ints, Subjects, Genome]:
    """Return each row's subject or -1, the subjects, and the genotypes matched to them."""
    codes, subjects = _read_subjects(frame, list(groups) if _is_pair(groups) else [groups])
    try:
        return codes, subjects, Genome.of(sources, subjects)
    except RepeatedIdError:
        if not isinstance(groups, str) or groups == "FID" or "FID" not in frame:
            raise
    return _match(frame, ["FID", groups], sources)


def _read_subjects(frame: pd.DataFrame, arguments: list[Any]) -> tuple[Ints, Subjects]:
    numbered = [
        pd.factorize(checked_ids(frames.row_argument(frame, each, "groups"))) for each in arguments
    ]
    texts = [np.array(id_text(values), dtype=object) for _, values in numbered]
    for text in texts:
        if len(repeated := text[pd.Index(text).duplicated()]):
            raise ValueError(
                f"The data has, once they are written as text, duplicate ids: "
                f"{frames.examples(repeated)}. Give each subject one id."
            )
    if len(numbered) == 1:
        return numbered[0][0], Subjects(pd.Index(texts[0], dtype=object))
    both = np.column_stack([codes for codes, _ in numbered])
    codes = np.full(len(both), -1)
    is_known = (both >= 0).all(axis=1)
    distinct, inverse = np.unique(both[is_known], axis=0, return_inverse=True)
    codes[is_known] = inverse.ravel()
    pairs = list(zip(texts[0][distinct[:, 0]], texts[1][distinct[:, 1]], strict=True))
    return codes, Subjects(pd.Index(map(" ".join, pairs), dtype=object), pairs)
