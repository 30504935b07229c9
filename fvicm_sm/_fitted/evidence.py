"""What the data says about a curve's direction. It is found when first needed, and then kept."""

from dataclasses import dataclass

from fvicm_sm._typing import Floats


@dataclass(frozen=True)
class Profile:
    """The restricted fits of one loading, at m ascending `values`. Each field is (m,).

    `z` is the score statistic, which the restriction's bend can lower by as much as `bias`.
    `outward` is the z with which a fit presses for a negative first loading, and `deficit`
    its shortfall from the best fit, on the scale of a chi-squared.
    """

    values: Floats
    z: Floats
    bias: Floats
    outward: Floats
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
