"""Imputation (Borusyak, Jaravel and Spiess; Gardner; Wooldridge).

Fit a model to the untreated rows of all cohorts, and predict every later row. For a cohort g and a
period t, with the rows' weights w,

    ATT(g, t) = sum of w * (outcome - prediction) / sum of w.

The fit's own residuals shrink towards zero, so they are no placebos. Those come from a second fit,
with a dummy for each cohort and untreated period. A cohort's dummies are centred at their mean,
and cleared of whatever else the effects absorb, such as a trend.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from transition_did.common.arrays import Array, incidence
from transition_did.common.weights import CONTROL, TREATED, Blocks, RowLayout, Sums, Weights
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.estimator import ArmPaths, Estimator, Shares
from transition_did.estimators.regression.least_squares import Basis, DesignMatrix
from transition_did.estimators.regression.mean_models import MeanFit, MeanModel
from transition_did.estimators.regression.prediction import Prediction, is_identified
from transition_did.estimators.regression.regression_rows import RegressionRows

_ABSORBED = 1e-5  # of a placebo's dummy


@dataclass(frozen=True, kw_only=True)
class Imputation(Estimator):
    model: MeanModel
    categories: Sequence[int]  # that are fitted; if one is left out, it gets the rest
    anticipation: int = 0

    def __call__(self, weights: Weights) -> Shares:
        """The draws are right to first order, the first stage included. The jackknife refits."""
        if weights.is_sample:
            return self._shares(self.predictions, [part.totals for part in self.predictions])
        if weights.may_linearise:
            ends = np.cumsum([len(part.totals) for part in self.predictions])
            return self._shares(self.predictions, np.split(self._sums(weights)[:, 0], ends[:-1]))
        refits = map(self._predict, weights.of_paths.T)
        draws = [self._shares(parts, [part.totals for part in parts]) for parts in refits]
        return Shares(*(np.concatenate(parts, axis=2) for parts in zip(*draws, strict=True)))

    def _shares(self, predictions: list[Prediction], totals: Sequence[Array]) -> Shares:
        shape = (len(self.wanted), self.paths.n_categories, totals[0].shape[1])
        shares = Shares(np.full(shape, np.nan), np.full(shape, np.nan), np.zeros(shape))
        for prediction, sums in zip(predictions, totals, strict=True):
            place = np.ix_(prediction.contrasts, np.array(prediction.fit.categories))
            for whole, part in zip(shares, prediction.shares(sums), strict=True):
                whole[place] = part
        fitted = list(self.categories)
        for k in set(range(shape[1])) - set(fitted):
            shares.observed[:, k] = 1 - shares.observed[:, fitted].sum(axis=1)
            shares.counterfactual[:, k] = 1 - shares.counterfactual[:, fitted].sum(axis=1)
            shares.sizes[:, k] = shares.sizes[:, fitted[0]]
        return Shares(*(part[self._kept] for part in shares))

    # The two fits

    @cached_property
    def predictions(self) -> list[Prediction]:
        """The sample's: each equation's of the later rows, then each one's of the placebos."""
        return self._predict(self.paths.weights)

    def _predict(self, of_paths: Array) -> list[Prediction]:
        rows, weight = self.rows, self.rows.weight(of_paths)
        fitted, matrix = weight * self.is_untreated, self.matrix
        fits = self.model.fit(rows, matrix, fitted, self.categories)
        later, of_row = self._contrasts_where(is_placebo=False)
        predictions = [
            self._prediction(fit, weight, later, np.where(is_identified(fit), of_row, -1))
            for fit in fits
        ]
        placebos, of_row = self._contrasts_where(is_placebo=True)
        if not len(placebos):
            return predictions

        dummies = incidence(of_row[rows.patterns[1], None], len(placebos)).T
        starts = [np.pad(fit.coefficients, ((0, 0), (len(placebos), 0))) for fit in fits]
        matrix = matrix.with_effects_first(dummies)
        for fit in self.model.fit(rows, matrix, fitted, self.categories, starts):
            centring = self._centring(fit, placebos)
            kept_part = 1 - np.square(centring).sum(axis=1).reshape(-1, len(placebos))
            is_left = kept_part.min(axis=0) > _ABSORBED
            in_placebo = np.where(np.append(is_left, False)[of_row], of_row, -1)
            predictions.append(self._prediction(fit, weight, placebos, in_placebo, centring))
        return predictions

    def _prediction(
        self,
        fit: MeanFit,
        weight: Array,
        contrasts: Array,
        of_row: Array,
        centring: Array | None = None,
    ) -> Prediction:
        of_row = np.where(weight > 0, of_row, -1)
        return Prediction(
            self.rows, self.model, fit, weight, self.is_untreated, contrasts, of_row, centring
        )

    def _centring(self, fit: MeanFit, placebos: Array) -> Array:
        """(indexes x placebos, directions): an orthonormal basis of what is taken out of the
        dummies.

        That is each cohort's mean, and all that is not identified. Random coefficients reveal the
        latter, once there are more sets of them than it has directions. All must be random, since
        the solver may choose any to hold at zero.
        """
        n_indexes, width = fit.coefficients.shape
        dummy = (width * np.arange(n_indexes)[:, None] + np.arange(len(placebos))).ravel()
        cohort = np.array([self.wanted[c].cohort for c in placebos])
        means = linalg.block_diag(*[cohort[:, None] == np.unique(cohort)] * n_indexes)
        rng, n_probes = np.random.default_rng(0), means.shape[1] + 4
        while True:
            probes = rng.standard_normal((fit.coefficients.size, n_probes))
            free = fit.solver.unidentified(probes)[dummy]
            directions, lengths, _ = np.linalg.svd(np.hstack([means, free]), full_matrices=False)
            if (lengths > _ABSORBED).sum() < n_probes:
                return np.asarray(directions[:, lengths > _ABSORBED])
            n_probes *= 2

    @cached_property
    def _sums(self) -> Sums:
        every_path = np.arange(len(self.paths))
        blocks = [(every_path, block) for part in self.predictions for block in part.blocks()]
        shape = (sum(block.shape[0] for _, block in blocks), len(self.paths))
        return Sums(Blocks(shape, blocks.copy), layout=_Layout(self.rows, self.predictions))

    # Its rows

    @cached_property
    def rows(self) -> RegressionRows:
        return RegressionRows(self.paths, by_unit=self.model.has_unit_effects)

    @cached_property
    def controls(self) -> Basis:
        """Only their span matters for a prediction, so every replicate takes the sample's basis."""
        rows = self.rows
        weight = rows.weight(self.paths.weights) * self.is_untreated
        return Basis.of(rows.controls, rows.least_squares(rows.of_effects, weight))

    @property
    def matrix(self) -> DesignMatrix:
        if not self.rows.controls:
            return self.rows.of_effects
        columns = np.vstack([self.controls.values, self.controls.strays])
        return replace(self.rows.of_effects, columns=columns)

    @cached_property
    def is_untreated(self) -> Array:
        """(rows,). A row that anticipates is neither untreated nor treated."""
        never = self.paths.n_periods
        base = np.append(np.arange(never) - 1 - self.anticipation, never)
        for contrast in self.wanted:
            base[contrast.cohort] = contrast.base
        return np.asarray(self.rows.period <= base.take(self.rows.cohort))

    def _contrasts_where(self, is_placebo: bool) -> tuple[Array, Array]:
        """The places of some of the wanted contrasts, and each row's among them; or -1."""
        never = self.paths.n_periods
        places = [i for i, c in enumerate(self.wanted) if self.is_placebo(c) == is_placebo]
        number = np.full((never + 1, never), -1, dtype=np.int32)
        for i, place in enumerate(places):
            number[self.wanted[place][:2]] = i
        pattern, example = self.rows.patterns
        of_pattern = number[self.rows.cohort[example], self.rows.period[example]]
        return np.array(places, dtype=int), of_pattern.take(pattern)

    @property
    def later_predictions(self) -> list[Prediction]:
        return [part for part in self.predictions if part.centring is None]

    # Its contrasts and units

    @cached_property
    def _kept(self) -> Array:
        """The wanted contrasts that have rows with a prediction, if their cohort has an effect."""
        has_rows = np.zeros(len(self.wanted), dtype=bool)
        for part in self.predictions:
            has_rows[part.contrasts] |= part.totals[: len(part.contrasts), 0] > 0
        effects = [
            (c.cohort, found) for c, found in zip(self.wanted, has_rows, strict=True) if c.is_post
        ]
        lost = {cohort for cohort, _ in effects} - {cohort for cohort, found in effects if found}
        return np.flatnonzero(has_rows & [c.cohort not in lost for c in self.wanted])

    @cached_property
    def contrasts(self) -> list[Contrast]:  # type: ignore[override]
        return [self.wanted[c] for c in self._kept]

    @cached_property
    def is_predicted(self) -> Array:
        """(rows,): whether a later row enters the estimate of some category."""
        return np.any([part.contrast_of_row >= 0 for part in self.later_predictions], axis=0)

    @cached_property
    def treated_used(self) -> Array:
        is_treated = self.is_predicted & (self.rows.period >= self.rows.cohort)
        return np.asarray(self.paths.rows.count(is_treated) > 0)

    @cached_property
    def rows_used(self) -> Array:
        return np.asarray(self.is_predicted | self.is_untreated & (self.rows.relative_weight > 0))

    @cached_property
    def paths_used(self) -> Array:
        return np.asarray(self.paths.rows.count(self.rows_used) > 0)

    @property
    def n_rows_used(self) -> int:
        return int(self.paths.units @ self.paths.rows.count(self.rows_used))

    def arm_paths(self) -> Iterator[ArmPaths]:
        return iter(self._arm_paths)

    @cached_property
    def _arm_paths(self) -> list[ArmPaths]:
        """A period's controls are its untreated rows; for a placebo, those without a dummy."""
        rows, found = self.rows, []
        in_placebo = self._contrasts_where(is_placebo=True)[1] >= 0
        is_used = self.rows_used
        order = np.argsort(rows.period, kind="stable")
        by_period = np.split(
            order, np.cumsum(np.bincount(rows.period, minlength=self.paths.n_periods))
        )
        for period, in_period in enumerate(by_period[:-1]):
            in_period = in_period[is_used.take(in_period)]
            path, cohort = rows.path.take(in_period), rows.cohort.take(in_period)
            now = [(c, one) for c, one in enumerate(self.contrasts) if one.period == period]
            for c, contrast in now:
                found.append(ArmPaths([c], TREATED, path[cohort == contrast.cohort]))
            is_control = self.is_untreated.take(in_period)
            for is_placebo in (False, True):
                chosen = [c for c, contrast in now if self.is_placebo(contrast) == is_placebo]
                if is_placebo:
                    is_control = is_control & ~in_placebo.take(in_period)
                found.append(ArmPaths(chosen, CONTROL, path[is_control]))
        return [arm for arm in found if arm.contrasts and len(arm.path)]

    @property
    def floats_per_draw(self) -> int:
        return 4 * sum(len(part.totals) for part in self.predictions)


@dataclass(frozen=True)
class _Layout:
    """Makes the layout of the sums, which only placebo clusters need."""

    rows: RegressionRows
    predictions: list[Prediction]

    def __call__(self) -> RowLayout:
        later = [part for part in self.predictions if part.centring is None]
        categories = [k for part in later for k in part.fit.categories]
        fitted = np.vstack([part.model.mean(part.fit.index) for part in later])
        residuals = (self.rows.paths.states == np.array(categories)[:, None]) - fitted
        is_read = np.all([part.is_fitted | (part.contrast_of_row >= 0) for part in later], axis=0)

        blocks = []
        for part in self.predictions:
            shifts = dict(zip(part.fit.categories, part.shifts(), strict=True))
            blocks.append([shifts.get(k) for k in categories])
        return self.rows.layout(is_read, residuals, sparse.block_array(blocks, format="csr"))
