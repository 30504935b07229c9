import numpy as np
import pandas as pd
from bed_reader import to_bed

P_VALUES = ["p_main", "p_effect", "p_interaction"]


def write_bed(path, genotypes):
    count = genotypes.shape[1]
    properties = {
        "fid": ["family"] * len(genotypes),
        "iid": genotypes.index.astype(str),
        "sid": genotypes.columns.astype(str),
        "chromosome": ["1"] * count,
        "bp_position": np.arange(1, count + 1),
        "allele_1": ["T"] * count,
        "allele_2": ["C"] * count,
    }
    to_bed(path, np.array(genotypes, dtype=float), properties)
    return path


def null_variants(n_subjects, count, frequency=None):
    rng = np.random.default_rng(9)
    frequency = rng.uniform(0.1, 0.5, count) if frequency is None else frequency
    return pd.DataFrame(rng.binomial(2, frequency, (n_subjects, count)), range(1, n_subjects + 1))
