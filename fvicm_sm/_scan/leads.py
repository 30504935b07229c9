"""Go through a finished screen again: name each locus's lead, and refit the leads."""

from collections.abc import Generator
from contextlib import closing

import numpy as np
import pandas as pd

from fvicm_sm._files.scan_output import ScanFile, typed
from fvicm_sm._loci import variant_labels
from fvicm_sm._progress import progress
from fvicm_sm._scan.clumps import Clumping
from fvicm_sm._scan.plan import Plan
from fvicm_sm._scan.refits import smallest_pvalues, stands_out


def with_leads(
    plan: Plan, clumping: Clumping, screen: ScanFile, start: int
) -> Generator[pd.DataFrame, None, None]:
    """Yield the rows of each block, from the variant `start` on."""
    hits = pd.concat([part[stands_out(part, plan.refit_below)] for part in screen.written()])
    leads = clumping.leads(
        hits[["chrom", "pos"]].assign(p=smallest_pvalues(hits)),
        lambda numbers: plan.reader(plan.chosen[numbers]),
        len(plan.cohort.members),
    )
    labels = variant_labels(hits).loc[leads].set_axis(hits.index)
    left = hits[(leads == hits.index) & (hits.index >= start)]

    tasks = ((np.array([number]), left.loc[[number]]) for number in left.index)
    with (
        closing(plan.run(plan.refit, tasks, len(left))) as refitted,
        progress("Refitting", len(left), "lead") as advance,
    ):
        for part in screen.written(plan.block_size):
            if (table := part.loc[start:].copy()).empty:
                continue
            for number in left.index.intersection(table.index):
                row = next(refitted)
                table.loc[[number], row.columns] = row
                advance(1)
            table.insert(table.columns.get_loc("status") + 1, "lead", labels.reindex(table.index))
            yield typed(table)
