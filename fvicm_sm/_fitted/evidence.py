"""What the data says about a curve's shape and direction. It is found once, when first needed."""

from dataclasses import dataclass

from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Profile:
    """The restricted fits of one loading, at m ascending `values`. Each field is (m,).

    `z` is the score statistic, which the restriction's bend can lower by as much as `bias`.
    `straight` tests a straight line in the same direction, and `outward` is the z with which
    a fit presses for a negative first loading. `gain` is the chi-squared by which it beats a
    flat curve, and `deficit` that by which the best fit beats it.
    """

    values: Floats
    z: Floats
    bias: Floats
    straight: Floats
    outward: Floats
    gain: Floats
    deficit: Floats


@dataclass(frozen=True)
class Evidence:
    """The `signal` is the chi-squared by which the best curve, of `n_columns`, beats a constant.

    `rivals`, (r, p), are clearly other loadings that fit about as well. `rival_se` is zero
    for one that noise could explain. `at_zero` tests that each loading is zero, in its
    entry of one profile, and `profiles` cover each loading's whole range.
    """

    signal: float
    n_columns: int
    rivals: Floats
    rival_se: Floats
    at_zero: Profile | None = None
    profiles: tuple[Profile, ...] = ()


@dataclass(frozen=True)
class Verdict:
    """A score test with the default draws. `reason` says why its `pvalue` is NaN, if it is."""

    statistic: float
    pvalue: float
    method: str
    reason: str | None = None


@dataclass(frozen=True)
class Contrast:
    """m functions of the parameters: their `values`, (m,), and `gradient`, (m, k).

    `omitted`, (m,), is the squared bias from detail that BIC left out of the curves.
    """

    values: Floats
    gradient: Floats
    omitted: Floats
