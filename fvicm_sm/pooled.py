"""Fits to multiply imputed data, pooled. The class names things, and delegates the work."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from os import PathLike
from typing import IO, Any

import pandas as pd
from statsmodels.iolib.smpickle import load_pickle, save_pickle

from fvicm_sm._inference.hypotheses.questions import CurveTest
from fvicm_sm._inference.pooling.imputations import Imputations
from fvicm_sm._inference.pooling.parameters import parameter_table
from fvicm_sm._inference.question import Fits, ask
from fvicm_sm._inference.result import HypothesisTest
from fvicm_sm._limits import flag
from fvicm_sm._questions import Questions
from fvicm_sm._report.pooled import summarise_pooled
from fvicm_sm._report.rendering import Summary
from fvicm_sm._saving import storage
from fvicm_sm.model import FVICM
from fvicm_sm.results import FVICMResults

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


class PooledResults(Questions):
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
        self.nobs = self.fits[0].nobs
        self.n_groups = self.fits[0].n_groups
        self.converged = imputations.converged

    @property
    def _fits(self) -> Fits:
        return self._imputations.fits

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

    def summary(
        self, *, alpha: float = 0.05, splines: bool = False, title: str | None = None
    ) -> Summary:
        """Summarise the pooled effects, slopes and tests, then the parameters, and notes.

        `splines` shows every column of a long covariate. The curves' own are never pooled.
        """
        return summarise_pooled(self._imputations, alpha, flag("splines", splines), title)

    def test_linearity(
        self, curve: str = "m1", *, n_draws: int = 9999, seed: int = 0
    ) -> HypothesisTest:
        """Pool the tests that a curve is a straight line. See `FVICMResults.test_linearity`."""
        return ask(CurveTest(curve, "linear", n_draws, seed), self._fits)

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
