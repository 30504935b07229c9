"""Warn of values that can be fitted, but are probably not what they seem."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fvicm_sm._formula import frames
from fvicm_sm._formula.columns import Matrices, Names
from fvicm_sm._typing import Floats, Ints
from fvicm_sm._warnings import warn
from fvicm_sm.exceptions import DataWarning

# 66 to 99 and 96 to 98, then 666 to 999 and 996 to 998, and so on up to seven digits
_LONG_CODES = [float(each * digits) for digits in range(2, 8) for each in "6789"]
_LONG_CODES += [10.0**digits - short for digits in range(2, 8) for short in (2, 3, 4)]
_SIGNED_CODES = np.array([8, 9, 99.9, 999.9, *_LONG_CODES])
_CODES = np.sort([-9.9, -7, -1, *_SIGNED_CODES, *-_SIGNED_CODES])
_GENOTYPE_CODES = (-999, -99, -9, -1, 9, 99, 999)
# What some readers make of a zero in a SAS transport file.
_TRANSPORT_ZERO = 16.0**-65
# A value that more of the rows hold is taken for a real one, and no code.
_LARGEST_SHARE = 0.25
# Of the exposures' correlations. Two exposures reach it if they correlate at 0.998.
_SMALLEST_EIGENVALUE = 2e-3
# A quick first pass looks at this many rows.
_ROWS_TRIED = 32
_GENOTYPE = re.compile(r"(?i)(\w)\W?\1")
_NO_ID = ("NA", "N/A", "#N/A", "NaN", "nan", "NULL", "None")


def warn_of_missing_codes(name: str, column: pd.Series, is_modifier: bool = False) -> None:
    if column.dtype.kind not in "if":
        return
    values = column.to_numpy()
    if not np.any(np.round(values, 1) == values):  # which spares a sort
        return
    values, counts = np.unique(values, return_counts=True)
    if is_modifier and (code := _genotype_code(values)) is not None:
        warn(
            f"The modifier '{name}' lies between 0 and 2 except for the value {code:g}. If that "
            "marks a missing genotype, replace it with NaN.",
            DataWarning,
        )
    elif len(codes := _codes(values, counts)):
        listed = " and ".join(f"{each:g}" for each in codes)
        warn(
            f"'{name}' has the value {listed} in {counts[np.isin(values, codes)].sum():,} of its "
            "rows, unlike its other values. If that is a code for missing, replace it with NaN.",
            DataWarning,
        )


def warn_of_transport_zeros(name: str, column: pd.Series, is_transformed: bool) -> None:
    """pandas reads a zero in a SAS transport file as 5.4e-79, which only a transform minds."""
    if column.dtype.kind != "f":
        return
    values = column.to_numpy()
    logarithm = np.log(_TRANSPORT_ZERO)
    if values.min() < logarithm / 2 and (count := np.sum(np.abs(values - logarithm) < 1e-3)) > 1:
        found = f"{logarithm:.1f}, the logarithm of 5.4e-79,"
    elif is_transformed and (count := np.sum(np.abs(values - _TRANSPORT_ZERO) < 1e-80)):
        found = "5.4e-79"
    else:
        return
    warn(
        f"'{name}' has the value {found} in {count:,} of its rows. That is how pandas reads a zero "
        "in a SAS transport file. Set such values to 0, or read the file with read_table.",
        DataWarning,
    )


def _genotype_code(values: Floats) -> float | None:
    codes = values[(values < 0) | (values > 2)]
    is_centred = values[0] == -1 and values[-1] <= 1  # -1, 0, 1 is a coding in its own right
    is_code = 0 < len(codes) < len(values) - 1 and np.isin(codes, _GENOTYPE_CODES).all()
    return codes[0] if is_code and not is_centred else None


def _codes(values: Floats, counts: Ints) -> Floats:
    """Return the usual codes for missing that stand apart from the rest, or pile up within it."""
    is_code = _CODES[np.searchsorted(_CODES, values).clip(max=len(_CODES) - 1)] == values
    rest = values[~is_code]
    n_rows = counts.sum()
    if not is_code.any() or len(rest) < 2:
        return values[:0]
    found = values[is_code]
    count = counts[is_code]
    # Each candidate that is near the rest belongs to it, as 8 and 9 do on a scale up to 7.
    low = rest[0]
    high = rest[-1]
    for each in found[found > high]:
        high = each if each - high < max(0.75 * (high - low), 2.5) else high
    may_hold_minus_one = len(rest) == 2 or (rest[0] == 0 and rest[1] >= 1)  # as -1, 0, 1, 2 does
    for each in found[found < low][::-1]:
        is_other_sign = each < 0 <= rest[0] and not (each == -1 and may_hold_minus_one)
        low = each if low - each < max(0.75 * (high - low), 1.5) and not is_other_sign else low
    gap = np.maximum(found - high, low - found)
    is_apart = (gap > 0) & ((count > 1) | (gap > 3 * (high - low)) | ((found < -1) & (low >= 0)))
    is_piled = (count >= 5) & (count > 4 * np.quantile(counts[~is_code], 0.99)) & (len(rest) > 30)
    return found[(is_apart | is_piled) & (count <= _LARGEST_SHARE * n_rows)]


def warn_of_twin_levels(name: str, column: pd.Series) -> None:
    """Levels that differ only in case, spacing or a final stop are most likely one."""
    if column.dtype.kind not in "OUS":
        return
    seen: dict[str, str] = {}
    for level in column.unique().tolist():
        if not isinstance(level, str) or _GENOTYPE.fullmatch(level):  # Aa is not AA
            continue
        plain = " ".join(unicodedata.normalize("NFKC", level).casefold().split()).removesuffix(".")
        if not plain:
            warn(
                f"'{name}' has the blank level {level!r}. If it is missing, make it NaN.",
                DataWarning,
            )
        elif seen.setdefault(plain, level) != level:
            message = f"'{name}' has both {seen[plain]!r} and {level!r}, which count as different."
            warn(f"{message} If they are the same, spell them alike.", DataWarning)
            return


def checked_ids(ids: pd.Series) -> pd.Series:
    """Warn of ids that may merge subjects, and make blank ones missing."""
    is_float = ids.dtype.kind == "f"
    if is_float and frames.is_too_long(ids.dropna().to_numpy(f"f{ids.dtype.itemsize}")):
        warn(
            f"'{ids.name}' holds ids as floats, with too many digits for those, so subjects may "
            "have merged. Read the ids as text, or as integers that allow gaps, such as 'Int64'.",
            DataWarning,
        )
    if ids.dtype.kind not in "OUS":
        return ids
    texts = [each for each in ids.unique().tolist() if isinstance(each, str)]
    blanks = [each for each in texts if each.strip() in ("", ".")]
    if odd := [each for each in texts if each in _NO_ID]:
        message = f"'{ids.name}' has the id {frames.examples(odd)}, which counts as one subject."
        warn(f"{message} If it marks a missing id, make it NaN.", DataWarning)
    return ids.mask(ids.isin(blanks)) if blanks else ids


def warn_of_outliers(names: Names, outcome: Floats | None, matrices: Matrices) -> None:
    columns = {} if outcome is None else {names.outcome: outcome}
    for labels, block in (
        *zip(names.exposures, matrices.exposures, strict=True),
        (names.modifiers[1:], matrices.multipliers[:, 1:]),
        (names.covariates, matrices.covariates),
    ):
        columns |= zip(labels, block.T, strict=True)
    for name, values in columns.items():
        if (found := _outlier(np.ascontiguousarray(values))) is not None:
            warn(
                f"'{name}' has the value {found[0]:g}, which is {found[1]:,.0f} standard "
                "deviations from its others. Correct it if it is a slip, or transform the column.",
                DataWarning,
            )


def _outlier(values: Floats) -> tuple[float, float] | None:
    """Return the furthest value and its distance, if the tails of the rest cannot explain it."""
    distances = np.abs(values - values.mean())
    rest = values[distances < distances.max() / 2]  # a subject's slip recurs in all its rows
    if len(rest) < 0.95 * len(values):
        return None
    squares = (rest - rest.mean()) ** 2
    value = values[distances.argmax()]
    if not (variance := squares.mean()) or np.isin(value, _CODES):
        return None
    distance = abs(value - rest.mean()) / variance**0.5
    kurtosis = np.mean(squares**2) / variance**2
    # Long tails throw up far values of their own, so the limit rises with the kurtosis.
    return (value, distance) if distance > min(17 + 30 * max(kurtosis - 3.8, 0), 50) else None


def warn_of_near_twins(names: Names, matrices: Matrices) -> None:
    """The data can hardly tell such exposures apart, so their loadings' tests go wrong."""
    for labels, exposures in dict(zip(names.exposures, matrices.exposures, strict=True)).items():
        if len(labels) < 2:
            continue
        correlations = np.atleast_2d(np.corrcoef(exposures.T))
        values, vectors = np.linalg.eigh(correlations)
        if values[0] < _SMALLEST_EIGENVALUE:
            weights = np.abs(vectors[:, 0])
            involved = np.flatnonzero(weights > 0.2 * weights.max())
            how = "one is nearly a sum of the others"
            if len(involved) == 2:
                how = f"their correlation is {correlations[involved[0], involved[1]]:.4f}"
            warn(
                f"The exposures {frames.examples([labels[j] for j in involved], 10)} are nearly "
                f"collinear: {how}. Their loadings are unreliable. Remove one, or combine them.",
                DataWarning,
            )


def warn_of_ready_made_products(
    names: Names, matrices: Matrices, candidates: Sequence[int]
) -> None:
    """Warn if one of the `candidates` among the covariates is a modifier times another covariate.

    The formula does not show the product, so effects would hold it fixed while the modifier moves.
    """
    if len(names.covariates) < 2:
        return
    rows = np.linspace(0, len(matrices.offset) - 1, _ROWS_TRIED).astype(int)
    covariates = matrices.covariates
    tried = matrices.covariates[rows]
    for modifier, multiplier in zip(names.modifiers[1:], matrices.multipliers.T[1:], strict=True):
        products = tried * multiplier[rows, None]
        is_alike = np.isclose(tried[:, candidates, None], products[:, None], atol=0).all(axis=0)
        for candidate, partner in np.argwhere(is_alike):
            column = candidates[candidate]
            product = multiplier * covariates[:, partner]
            if column != partner and np.allclose(covariates[:, column], product, atol=0):
                name = names.covariates[column]
                other = names.covariates[partner]
                warn(
                    f"The covariate '{name}' equals {modifier} times {other}, but the model cannot "
                    f"know that, so the effect of {modifier} leaves it out and loses precision. "
                    f"Write it in the formula as {modifier}:{other}.",
                    DataWarning,
                )
