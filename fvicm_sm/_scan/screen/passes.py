"""P-values and effect sizes for many variants, in passes that cost more and are needed less.

1. Two matrix products give every variant its effect sizes and pooled score tests.
2. A test whose p-value might be small gets its exact tail.
3. A variant with a clear and large effect gets a GEE of its own.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fvicm_sm._scan.screen import triangles
from fvicm_sm._scan.screen.dosages import Dosages, chunks
from fvicm_sm._scan.screen.large_effects import LargeEffects
from fvicm_sm._scan.screen.pvalues import Combination, Test, Tests, signed_root
from fvicm_sm._scan.screen.relatives import Relatives, SubjectScores, TotalsVariance
from fvicm_sm._scan.screen.sizes import EffectSizes
from fvicm_sm._scan.screen.sums import FirstPass, Sums
from fvicm_sm._scan.screen.tails import StandardGenotypes, Tail, log_sizes
from fvicm_sm._typing import Bools, Floats, Ints

# With fewer subjects, single precision saves no time.
_MANY_SUBJECTS = 1000
# A test gets its exact tail if its first pass is under this, or if the scores' size grows with
# the genotype by this z-score.
_MIGHT_BE_SMALL = 0.05
_UNEQUAL_SPREAD = 2.5
# Under these p-values, an effect may be large enough to enter the other totals, and to be worth a
# GEE of its own. Each saves that work for nearly all null variants.
_MIGHT_LEAK = 1e-3
_IS_CLEAR = 1e-4
# Each test needs only some of a chunk of variants, so the exact work takes larger chunks.
_LARGER = 5


@dataclass(frozen=True)
class Findings:
    """For the `variants` that could be tested: `pvalues`, `estimates` and their `covariance`.

    `bends` are the z-scores of the principal component's square. `is_rough` marks a large effect
    whose own GEE failed, so that its estimates are one step's.
    """

    variants: Ints
    pvalues: Floats
    estimates: Floats
    covariance: Floats
    bends: Floats
    is_rough: Bools


@dataclass(frozen=True)
class _Pending:
    """A `test` of some `totals`: its `pvalues` so far, and those that `need` the exact tail."""

    test: Test
    totals: Floats
    pvalues: Floats
    need: Bools


@dataclass(frozen=True)
class Screen:
    """What is shared by the variants that have one kinship.

    Subjects are in the genotypes' order: `order`, (N,), has the design's number of each.
    `overlaps`, (N, a c), are the baseline's, along the tested axes.
    """

    large: LargeEffects
    order: Ints
    first_pass: FirstPass
    tested: SubjectScores
    estimated: SubjectScores
    tests: Tests
    sizes: EffectSizes
    overlaps: Floats

    @classmethod
    def of(cls, large: LargeEffects, relatives: Relatives, order: Ints, bends: bool) -> "Screen":
        baseline = large.baseline
        precision = np.float32 if len(order) >= _MANY_SUBJECTS else np.float64
        tested, estimated = (
            replace(scores, values=scores.values[order])
            for scores in map(relatives.scores, (baseline.tested, baseline.estimated))
        )
        tests = Tests.of(baseline, tested, precision)
        axes = estimated.axes
        sizes = EffectSizes.of(baseline, estimated)
        first_pass = FirstPass.of(
            precision,
            baseline.background[order],
            replace(relatives.probes, vectors=relatives.probes.vectors[order]),
            tested=tested.values,
            estimated=estimated.values,
            log_sizes=tests.log_sizes,
            information=axes.T @ baseline.information[order] @ axes,
            own=np.square(baseline.estimated.scores[order] @ axes @ sizes.influence.T),
        )
        overlaps = baseline.overlaps[order].reshape(-1, len(tested.axes)) @ tested.axes
        overlaps = overlaps.reshape(len(order), -1).astype(precision)
        tests = tests if bends else replace(tests, bend=None)
        return cls(
            large=large,
            order=order,
            first_pass=first_pass,
            tested=tested,
            estimated=estimated,
            tests=tests,
            sizes=sizes,
            overlaps=overlaps,
        )

    def __call__(self, dosages: Dosages, variants: Ints) -> Findings:
        sums = self.first_pass(dosages, variants)
        tests = self.tests
        spread, line_spread = (each.spread(sums.spectra) for each in (self.tested, self.estimated))
        adjusted = tests.adjusted.first_pass(sums.totals, spread)
        totals = self._without_leaks(np.flatnonzero(adjusted < _MIGHT_LEAK), dosages, sums, spread)
        effect, interaction, bends = self._pvalues(dosages, sums, totals, spread)
        steps = triangles.solve(sums.information, sums.line_totals / line_spread.ratios)

        main = effect[:, 0]
        overall = tests.effect(effect)
        n_adjusted = tests.adjusted.df
        adjusted = adjusted if n_adjusted > 1 else main
        is_clear = np.minimum(np.minimum(main, adjusted), overall) < _IS_CLEAR
        is_rough = np.zeros(len(steps), dtype=bool)
        for variant in np.flatnonzero(is_clear & self.large.is_large(steps)).tolist():
            genotype = self.first_pass.adjusted(dosages, sums.variants[[variant]])
            if (
                adjusted[variant] < _IS_CLEAR
                and self.large.is_large(steps[[variant], :n_adjusted])[0]
            ):
                interaction[variant], bends[variant] = self._test_again(
                    genotype, spread.take([variant])
                )
            is_rough[variant] = not self._iterate(genotype[0], variant, steps, sums)
        return Findings(
            variants=sums.variants,
            pvalues=np.column_stack([main, overall, tests.interaction(interaction)]),
            estimates=steps @ self.sizes.units.T,
            covariance=self.sizes.covariance(sums.information, sums.own, line_spread),
            bends=bends,
            is_rough=is_rough,
        )

    def _without_leaks(
        self, leaky: Ints, dosages: Dosages, sums: Sums, spread: TotalsVariance
    ) -> Floats:
        """Take out the adjusted effects, which enter all totals if G goes with exposures."""
        totals = sums.totals.copy()
        count = self.tests.adjusted.df
        for rows in chunks(leaky, len(self.order)):
            squares = np.square(self.first_pass.adjusted(dosages, sums.variants[rows]))
            leaks = (squares @ self.overlaps).reshape(len(rows), count, -1)
            leaks = (leaks * spread.ratios[rows, None]).swapaxes(1, 2)
            effects = np.linalg.pinv(leaks[:, :count]) @ totals[rows, :count, None]
            totals[rows] -= (leaks @ effects)[..., 0]
        return totals

    def _pvalues(
        self, dosages: Dosages, sums: Sums, totals: Floats, spread: TotalsVariance
    ) -> tuple[Floats, Floats, Floats]:
        """Return each test's p-values, for the effect and the interaction, and bends' z-scores."""
        pending = []
        is_uneven = sums.growth > _UNEQUAL_SPREAD

        def begin(
            combination: Combination, totals: Floats, has_main: bool = False, only: Any = True
        ) -> Floats:
            pvalues = combination.first_pass(totals, spread)
            matters = combination(pvalues) < _MIGHT_BE_SMALL
            for position, (test, own) in enumerate(zip(combination.tests, pvalues.T, strict=True)):
                is_small = (own < _MIGHT_BE_SMALL) & (matters | (has_main and position == 0))
                pending.append(_Pending(test, totals, own, (is_small | is_uneven) & only))
            return pvalues

        effect = begin(self.tests.effect, sums.totals, has_main=True)
        bend = self.tests.bend
        combinations = [self.tests.interaction, *([Combination((bend,), (1,))] if bend else [])]
        found = [begin(each, totals) for each in combinations]
        # With events, one carrier at high risk can be most of a leak, and taking it out would make
        # a chance main effect into an interaction. So the totals must also stand out as they were.
        is_doubted = (totals != sums.totals).any(axis=1) & self.tests.adjusted.tail.has_events
        doubted = combinations if is_doubted.any() else []
        as_they_were = [begin(each, sums.totals, only=is_doubted) for each in doubted]
        self._finish(pending, dosages, sums, spread)
        for pvalues, others in zip(found, as_they_were, strict=False):
            pvalues[is_doubted] = np.maximum(pvalues, others)[is_doubted]
        if bend is None:
            return effect, found[0], np.full(len(totals), np.nan)
        return effect, found[0], signed_root(found[1], totals @ bend.contrast)[:, 0]

    def _finish(
        self, pending: list[_Pending], dosages: Dosages, sums: Sums, spread: TotalsVariance
    ) -> None:
        """Put exact p-values in the place of those that need them."""
        wanted = np.flatnonzero(np.any([each.need for each in pending], axis=0))
        # Rare variants need the most work, and it is quicker done together.
        for rows in chunks(wanted[np.argsort(sums.variance[wanted])], len(self.order), _LARGER):
            genotypes = StandardGenotypes.of(self.first_pass.adjusted(dosages, sums.variants[rows]))
            for each in pending:
                some = np.flatnonzero(each.need[rows])
                if len(some):
                    own = rows[some]
                    each.pvalues[own] = each.test.exact(
                        genotypes.take(some), each.totals[own], spread.take(own)
                    )

    def in_design_order(self, genotype: Floats) -> Floats:
        values = np.empty(len(genotype))
        values[self.order] = genotype
        return values

    def _test_again(self, genotype: Floats, spread: TotalsVariance) -> tuple[list[float], float]:
        """Test one variant, (1, N), on the residuals of a fit that has its adjusted effects."""
        refitted = self.large.scores_after_refit(self.in_design_order(genotype[0]))
        change = (refitted - self.large.baseline.tested.scores)[self.order] @ self.tested.axes
        scores = self.tested.values + change * spread.ratios
        standard = StandardGenotypes.of(genotype)
        totals = standard.values @ scores
        sizes = log_sizes(scores).astype(genotype.dtype)

        def pvalue(test: Test) -> Floats:
            tail = Tail.of(scores @ test.contrast, sizes, test.tail.has_events, test.tail.main)
            return test.exact(standard, totals, spread, tail)

        bend = self.tests.bend
        z = signed_root(pvalue(bend), totals[0] @ bend.contrast)[0] if bend else np.nan
        return [pvalue(test)[0] for test in self.tests.interaction.tests], z

    def _iterate(self, genotype: Floats, variant: int, steps: Floats, sums: Sums) -> bool:
        """Put the GEE's results in the place of one step's, and tell whether it had any."""
        genotype = self.in_design_order(genotype)
        axes = self.estimated.axes
        fitted = self.large.estimate(genotype)
        if fitted is None:
            return False
        coefficients, information, scores = fitted
        # The GEE knows no kinship, so only what it adds to its own first step carries over.
        plain = genotype @ self.large.baseline.estimated.scores @ axes
        steps[variant] += coefficients @ axes - np.linalg.solve(sums.information[variant], plain)
        sums.information[variant] = axes.T @ information @ axes
        sums.own[variant] = np.sum(np.square(scores @ axes @ self.sizes.influence.T), axis=0)
        return True
