"""Fits to multiply imputed data, pooled. The class names things, and delegates the work."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from typing import IO, TYPE_CHECKING, Any

import pandas as pd
from statsmodels.iolib.smpickle import load_pickle, save_pickle

from fvicm_sm._arguments import Data, Panels
from fvicm_sm._fitted.state import Fitted
from fvicm_sm._inference.effects import mixture, modifier
from fvicm_sm._inference.pooling.hypotheses import PooledTest, pooled_slopes, pooled_test
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._inference.pooling.parameters import parameter_table
from fvicm_sm._report.mixture_plots import plot_forests, plot_paths, plot_trajectories
from fvicm_sm._report.pooled import (
    pooled_forest,
    pooled_paths,
    pooled_trajectories,
    summarise_pooled,
)
from fvicm_sm._report.rendering import Summary
from fvicm_sm._saving import storage
from fvicm_sm.model import FVICM
from fvicm_sm.results import FVICMResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["PooledResults", "pool"]


def pool(fits: Iterable[FVICMResults]) -> PooledResults:
    """Pool the fits of one formula to several imputations of the same rows.

    Parameters
    ----------
    fits : iterable of FVICMResults
        Two or more. Their splines may differ.

    Returns
    -------
    PooledResults
    """
    if not isinstance(fits, Iterable):
        raise TypeError(
            f"fits must be a list of fits, one an imputation, not {type(fits).__name__}."
        )
    states = []
    for each in fits:
        if not isinstance(each, FVICMResults):
            raise TypeError(f"Each fit must come from FVICM's fit(), not be {type(each).__name__}.")
        states.append(each._fitted)
    return PooledResults(Imputations.of(states))


class PooledResults:
    """Fits to several imputations, from `pool`.

    Estimates follow Rubin's rules, and tests the D2 rule. The methods take the arguments of their
    namesakes in `FVICMResults`. Their tables add Barnard and Rubin's degrees of freedom, `df`, and
    the fraction of missing information, `fmi`.

    Attributes
    ----------
    fits : tuple of FVICMResults
    nobs, n_groups : int
        Rows and subjects in each imputation.
    converged : bool
        Whether every fit did.
    """

    def __init__(self, imputations: Imputations) -> None:
        self._imputations = imputations
        self.fits = tuple(FVICMResults(FVICM._from_design(f.design), f) for f in imputations.fits)
        self.nobs, self.n_groups = self.fits[0].nobs, self.fits[0].n_groups
        self.converged = imputations.converged

    @cached_property
    def _table(self) -> pd.DataFrame:
        return parameter_table(self._imputations, 0.05)

    @property
    def params(self) -> pd.Series:
        """The loadings and the covariates. Spline coefficients are never pooled."""
        return self._table["estimate"].rename(None)

    @property
    def bse(self) -> pd.Series:
        """Rubin's standard errors. Do not build a loading's interval from one."""
        return self._table["se"].rename(None)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values: a loading's is pooled from the fits' own tests."""
        return self._table["pvalue"].rename(None)

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of `params`."""
        return self._table["df"].rename(None)

    @property
    def fmi(self) -> pd.Series:
        """The fractions of missing information of `params`."""
        return self._table["fmi"].rename(None)

    @property
    def loadings(self) -> pd.DataFrame:
        """Each loading's `estimate`, `se`, `pvalue`, 95% `lower` and `upper`, `df` and `fmi`."""
        return self._table.iloc[: self._imputations.fits[0].estimates.loadings[-1].stop].copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower limits of `params` in column 0, and the upper in column 1."""
        table = parameter_table(self._imputations, alpha)
        return table[["lower", "upper"]].set_axis([0, 1], axis=1)

    def summary(self, *, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Summarise the pooled effects, slopes and tests, then the parameters, and notes."""
        return summarise_pooled(self._imputations, alpha, title)

    def slopes(
        self,
        curve: str | None = None,
        *,
        at: Data | None = None,
        per: str = "iqr",
        scale: str = "link",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Pool each exposure's slope and the mixture's. See `FVICMResults.slopes`."""
        position = self.fits[0]._position_or_first(curve)
        return pooled_slopes(self._imputations, position, at, per, scale, alpha)

    def effect(
        self,
        at: Data | None = None,
        *,
        scale: str = "link",
        curve: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Pool the effect of one unit of the modifier. See `FVICMResults.effect`."""

        def make(fitted: Fitted, unpooled: str, level: float) -> pd.DataFrame:
            return modifier.effect(fitted, curve, at, unpooled, level)

        return self._imputations.table(make, scale, alpha)

    def mixture_effect(
        self,
        low: float = 0.25,
        high: float = 0.75,
        *,
        at: Data | None = None,
        scale: str = "link",
        curve: str | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Pool the change between each one's quantiles. See `FVICMResults.mixture_effect`."""
        position = self.fits[0]._position_or_first(curve)

        def make(fitted: Fitted, unpooled: str, level: float) -> pd.DataFrame:
            return mixture.mixture_effect(fitted, position, at, (low, high), unpooled, level)

        return self._imputations.table(make, scale, alpha)

    def test_linearity(
        self, curve: str = "m1", *, n_draws: int = 9999, seed: int = 0
    ) -> PooledTest:
        """Pool the tests that a curve is a straight line. See `FVICMResults.test_linearity`."""
        return pooled_test(self._imputations, curve, "linear", n_draws, seed)

    def test_interaction(
        self, curve: str = "m1", *, n_draws: int = 9999, seed: int = 0
    ) -> PooledTest:
        """Pool the tests that a curve is constant. See `FVICMResults.test_interaction`."""
        return pooled_test(self._imputations, curve, "constant", n_draws, seed)

    def test_effect(self, curve: str = "m1", *, n_draws: int = 9999, seed: int = 0) -> PooledTest:
        """Pool the tests that a curve is zero. See `FVICMResults.test_effect`."""
        return pooled_test(self._imputations, curve, "zero", n_draws, seed)

    def plot_slopes(
        self,
        curves: str | list[str] | None = None,
        *,
        at: Data | None = None,
        per: str = "iqr",
        scale: str = "link",
        alpha: float = 0.05,
        fig: Figure | None = None,
        ax: Panels = None,
    ) -> Figure:
        """Draw `slopes` as a forest plot. See `FVICMResults.plot_slopes`."""
        positions = self.fits[0]._positions(curves)
        drawn = [
            pooled_forest(self._imputations, each, at, per, scale, alpha) for each in positions
        ]
        return plot_forests(drawn, fig, ax)

    def plot_mixture_effect(
        self,
        curve: str | None = None,
        *,
        at: Data | None = None,
        scale: str = "link",
        alpha: float = 0.05,
        fig: Figure | None = None,
        ax: Panels = None,
    ) -> Figure:
        """Plot the outcome as all exposures move together. See `FVICMResults`."""
        return plot_paths(pooled_paths(self._imputations, curve, at, scale, alpha), fig, ax)

    def plot_trajectories(
        self,
        time: str | None = None,
        *,
        curve: str | None = None,
        at: Data | None = None,
        low: float = 0.25,
        high: float = 0.75,
        alpha: float = 0.05,
        fig: Figure | None = None,
        ax: Panels = None,
    ) -> Figure:
        """Plot the outcome's mean over time. See `FVICMResults.plot_trajectories`."""
        drawn = pooled_trajectories(self._imputations, time, curve, at, low, high, alpha)
        return plot_trajectories(drawn, fig, ax)

    def remove_data(self) -> None:
        """Delete all row-level data, as `FVICMResults.remove_data` does from one fit."""
        for each in self.fits:
            each.remove_data()
        self._imputations = Imputations(tuple(each._fitted for each in self.fits))

    def save(self, fname: str | PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Write the fits to a file that later releases will open, after any `remove_data`."""
        if remove_data:
            self.remove_data()
        save_pickle(self, fname)

    @classmethod
    def load(cls, fname: str | PathLike[str] | IO[bytes]) -> PooledResults:
        """Read what `save` wrote. As with any pickle, load only files that you trust."""
        loaded: PooledResults = load_pickle(fname)
        return loaded

    def __copy__(self) -> PooledResults:
        """Share the fits, which never change."""
        return type(self)(self._imputations)

    def __deepcopy__(self, memo: dict[int, Any]) -> PooledResults:
        return self.__copy__()

    def __getstate__(self) -> dict[str, Any]:
        return storage.dump(self._imputations.fits)

    def __setstate__(self, state: dict[str, Any]) -> None:
        PooledResults.__init__(self, Imputations(storage.restore(state)))
