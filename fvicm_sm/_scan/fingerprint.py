"""Hash all that a scan's table depends on: the content of the inputs, and not their names."""

import hashlib
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from fvicm_sm._scan.subjects.cohort import Cohort


def fingerprint(
    options: tuple[Any, ...], cohort: Cohort, variants: pd.DataFrame, more: Sequence[Any]
) -> str:
    """`more` holds further arrays. Files of every format depend on this recipe."""
    data = cohort.design.observations
    design = cohort.design
    settings = design.settings
    family = design.settings.family
    model = settings.cov_struct, (family.name, family.link), settings.standardize
    digest = hashlib.sha256(repr((options, model, astuple(design.names))).encode())
    more = [*more, *(each for each in (data.weights, family.parameter) if each is not None)]
    if follow_up := data.follow_up:
        more += [follow_up.entry, follow_up.exit, follow_up.strata]
    for first in range(0, len(variants), 50_000):
        some = variants[first : first + 50_000]
        digest.update(some.to_csv(lineterminator="\n", header=not first).encode())
    predictors = (*data.matrices.exposures, data.matrices.covariates, data.matrices.offset)
    for values in (data.outcome, *predictors, data.rows.sizes, cohort.positions, *more):
        digest.update(np.asarray(values, dtype=float).tobytes())
    for chunk in cohort.genome.content(cohort.members):
        digest.update(chunk)
    return digest.hexdigest()
