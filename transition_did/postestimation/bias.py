"""Label the bias decomposition and close it with a remainder; and the lasting gap itself."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.weights import Weights
from transition_did.design.sample.panel import Panel
from transition_did.estimators.estimator import Estimator
from transition_did.estimators.tally import did_rules
from transition_did.estimators.tally.balanced_tally import tally_of
from transition_did.estimators.tally.bias_terms import BiasTerms, bias_terms
from transition_did.estimators.tally.lasting_gap import LastingGap, WindowMatching
from transition_did.estimators.tally.matching import HistoryMatching, n_lags
from transition_did.estimators.tally.tally_estimator import TallyEstimator
from transition_did.estimators.tally.trends import Limits, ParallelTrends
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.averages import Kind
from transition_did.fitting.replay import Fit
from transition_did.inference.estimates import Estimates, cross

_DID, _TOTAL, _MODEL = "DiD", "total", "model"
_ROUNDING = 1e-14


class _Steps(NamedTuple):
    """The estimators that lead from DiD to the model. The terms explain the middle two's gap."""

    did: Estimator
    from_last: ParallelTrends  # DiD from the last period, with its own controls
    matched: TallyEstimator
    model: Estimator

    @property
    def like_matched(self) -> ParallelTrends:
        """DiD with the cohorts and the weighted controls of the matching."""
        matched = self.matched
        wanted = [contrast for contrast in matched.wanted if contrast.is_post]
        return replace(
            self.from_last, paths=matched.paths, wanted=wanted, adoption=matched.adoption
        )


class _Terms:
    """The terms by key and history, averaged over cells and cohorts.

    A key is what the aggregation keeps apart, such as the event time.
    """

    def __init__(self, panel: Panel, steps: _Steps, kind: Kind) -> None:
        self._steps, self._like_matched = steps, steps.like_matched
        matched, strata = steps.matched, steps.matched.strata
        self._average = partial(averages.aggregate, kind=kind, periods=panel.periods)
        # The terms explain DiD, so they take the weights that balance DiD's controls.
        self._tally = tally_of(strata, "cell") if panel.column_names else matched.tally
        keys = [set(self._average(e.contrasts).key.tolist()) for e in (*steps, self._like_matched)]
        self.keys = np.array(sorted(set.intersection(*keys)), dtype=int)
        if not len(self.keys):
            raise TransitionDiDError(
                "No treated unit shares its history with a control, so there is no transition "
                "estimate to compare with. Use fewer lags, categories or covariates."
            )

        average = self._average(matched.contrasts)
        is_shared = np.isin(average.key, self.keys)
        # The contrasts that enter no shared key get one more place, which is dropped.
        self._place = np.full(len(matched.contrasts), len(self.keys))
        self._place[average.chosen[is_shared]] = np.searchsorted(self.keys, average.key[is_shared])
        place = self._place[strata.contrast]
        self._used = np.flatnonzero((place < len(self.keys)) & matched.has_controls(matched.tally))
        pairs = [(int(place[s]), strata.history(s)) for s in self._used.tolist()]
        rows = {pair: row for row, pair in enumerate(sorted(set(pairs)))}
        self._row = np.array([rows[pair] for pair in pairs])
        self.place_of_row = np.array([place for place, _ in rows])
        self.histories = [panel.history_label(history) for _, history in rows]

        # The terms beyond the histories' own, each the gap between two estimators.
        self._gaps: dict[str, tuple[Estimator, Estimator]] = {}
        ours = {contrast[:2]: contrast for contrast in steps.from_last.wanted}
        is_alike = all(ours.get(c[:2]) == c for c in self._like_matched.wanted)
        if matched.adoption is not None or not is_alike:
            self._gaps["other controls"] = (steps.from_last, self._like_matched)
        if steps.model is not matched:
            self._gaps["lasting gap"] = (matched, steps.model)
        if steps.did is not steps.from_last:
            self._gaps["earlier periods"] = (steps.did, steps.from_last)
        self.closing = ["remainder", *self._gaps]

    def _weighted_terms(self, weights: Weights) -> BiasTerms:
        """Each stratum's trend and gap, and its weight in its key."""
        matched, counts = self._steps.matched, self._tally(replace(weights, tilt=None))
        terms = bias_terms(matched.strata, counts, self._like_matched.rule)
        sizes = matched.sizes(weights, counts)
        share = ratio(sizes, sum_by(self._place, sizes, len(self.keys) + 1)[self._place], 0.0)
        return terms._replace(weight=terms.weight * share[matched.strata.contrast, :, None])

    def _by_row(self, values: Array) -> Array:
        return sum_by(self._row, values[self._used], self._row.max() + 1).swapaxes(0, 1)

    def factors(self, weights: Weights, by_type: bool) -> list[Array]:
        """The average trends and gaps: each (categories, rows, types or 1, draws)."""
        trend, gap, weight = self._weighted_terms(weights if by_type else weights.pooled())
        total = self._by_row(weight * np.ones_like(trend))
        return [ratio(self._by_row(weight * factor), total) for factor in (trend, gap)]

    def __call__(self, weights: Weights) -> list[Array]:
        """The terms (categories, rows, types, draws); the `closing` ones (categories, keys,
        closing, draws); and DiD, the total and the model (categories, keys, 3, draws).
        """
        known: dict[int, Array] = {}

        def effect(estimator: Estimator) -> Array:
            if id(estimator) not in known:
                shares = estimator(weights if estimator is self._steps.model else weights.pooled())
                average = self._average(estimator.contrasts)
                is_shared = np.isin(np.unique(average.key), self.keys)
                known[id(estimator)] = average.apply(shares.effect, shares.sizes)[:, is_shared]
            return known[id(estimator)]

        trend, gap, weight = self._weighted_terms(weights)
        terms = self._by_row(weight * (trend * gap))
        by_key = sum_by(self.place_of_row, terms.sum(axis=2).swapaxes(0, 1), len(self.keys))
        did, model = effect(self._steps.did), effect(self._steps.model)
        gaps = [effect(first) - effect(second) for first, second in self._gaps.values()]
        remainder = did - model - by_key.swapaxes(0, 1) - sum(gaps)
        remainder[np.abs(remainder) < _ROUNDING] = 0
        closing, ends = [remainder, *gaps], [did, did - model, model]
        return [terms, np.stack(closing, axis=2), np.stack(ends, axis=2)]


def of_did(
    fit: Fit,
    lags: int | str,
    kind: Kind = "dynamic",
    *,
    design: Panel,
    rule: did_rules.Rule,
    limits: Limits,
) -> Estimates:
    """A DiD fit less the ``design``'s matching on ``lags`` outcomes."""
    if beyond := _beyond_matching(design):
        raise TransitionDiDError(
            "The decomposition compares units from one base period, within cells of covariates, "
            f"and this regression has {beyond}. Fit with base='last', or use "
            "td.compare(fits).differences()."
        )
    panel = design.for_transitions
    post = [contrast for contrast in panel.contrasts if contrast.is_post]
    matched = HistoryMatching.of(panel, n_lags(lags, panel.paths, post), post)
    if isinstance(fit.estimator, ParallelTrends):
        from_last = fit.estimator
    else:
        from_last = replace(_linear_did(design), rule=rule, limits=limits)
    steps = _Steps(fit.estimator, from_last, matched, matched)
    return _decomposition(fit, steps, kind, "transition independence")


def _beyond_matching(design: Panel) -> str:
    """How a regression's rows differ from those that matching reads. Empty if they do not."""
    regressors = design.paths.regressors
    if regressors is None:
        return ""
    if design.names.covariates or design.names.effects:
        return "slopes or further effects"
    if design.paths.has_spells:
        return "every spell"
    if design.options.window and len(design.cohorts) > 1:
        return "no rows of later cohorts before their window"
    return "" if regressors.weight is None else "each row's own weight"


def of_matching(fit: Fit, _: None, kind: Kind = "dynamic") -> Estimates:
    """Linear DiD less a fit of transition independence, with or without types."""
    did = _linear_did(fit.panel)
    return _decomposition(fit.labelled, _Steps(did, did, fit.tallied, fit.tallied), kind)


def of_lasting_gap(fit: Fit, _: None, kind: Kind = "dynamic") -> Estimates:
    """Linear DiD less matching on the gap's window, and that less the lasting gap."""
    did, gap = _linear_did(fit.panel), cast(LastingGap, fit.tallied)
    kept = [contrast for contrast in gap.contrasts if contrast.is_post]
    matched = WindowMatching(paths=fit.panel.paths, wanted=kept, lags=gap.lags)
    return _decomposition(fit, _Steps(did, did, matched, gap), kind)


def _linear_did(design: Panel) -> ParallelTrends:
    """With the controls that `TWFEDiD` takes."""
    panel = design.for_trends
    post = [contrast for contrast in panel.contrasts if contrast.is_post]
    return ParallelTrends(paths=panel.paths, wanted=post, rule=did_rules.linear)


def _decomposition(fit: Fit, steps: _Steps, kind: Kind, model: str = "") -> Estimates:
    record, statistic = fit.record, _Terms(fit.panel, steps, kind)
    terms, closing, ends = fit.replay(statistic, 4 * steps.matched.tally.floats_per_draw)
    is_small = kind == "simple"
    by_type = record.types is not None and not is_small
    trend, gap = statistic.factors(fit.sample_weights, by_type)
    if not by_type:
        terms = terms.sum(axis=2, keepdims=True)

    def block(values: Array, *axes: dict[str, Any], **factors: Array) -> tuple[pd.DataFrame, Array]:
        rows = list(record.reported.values())
        labels = cross({"category": list(record.reported)}, *axes)
        columns = {name: factor[rows].ravel() for name, factor in factors.items()}
        return labels.assign(**columns), values[rows].reshape(-1, values.shape[-1])

    places = {"place": np.arange(len(statistic.keys))}
    histories = {"place": statistic.place_of_row, "history": statistic.histories}
    each_type = [fit.type_axis] if by_type else []
    all_types = [{"type": ["all"]}] if by_type else []
    names = np.array(statistic.closing)
    is_shown = closing[..., 0].any(axis=(0, 1)) | (not is_small)
    blocks = [
        block(terms, histories, *each_type, control_trend=trend, share_gap=gap),
        block(closing[:, :, is_shown], places, {"history": names[is_shown]}, *all_types),
    ]
    remarks = []
    if is_small:
        blocks.insert(0, block(ends[:, :, :1], places, {"history": [_DID]}))
        blocks.append(block(ends[:, :, 1:], places, {"history": [_TOTAL, _MODEL]}))
        model = model or record.method.title.lower()
        remarks = [f"The terms add up to the total, which is DiD less the model: {model}."]
    if (regression := fit.panel.regression) and steps.did is not fit.estimator:
        spell = ", on each unit's first spell" if regression.paths.has_spells else ""
        remarks.append(f"DiD is that of base='last'{spell}, and not the design's imputation.")

    frame = pd.concat([labels for labels, _ in blocks], ignore_index=True)
    position = {name: i for i, name in enumerate(record.reported)}
    order = np.lexsort([frame["place"], frame["category"].map(position)])
    frame, average = frame.iloc[order], record.average(kind)
    key = np.searchsorted(np.unique(average.key), statistic.keys[frame["place"]])
    values = np.concatenate([values for _, values in blocks])[order]
    draws = record.draws(values, record.correction(average).take(key))

    times = {name: pd.Index(values).take(key) for name, values in average.labels.items()}
    columns = ["category", *times, "history", *["type"] * by_type]
    extra = {name: frame[name].to_numpy() for name in ("control_trend", "share_gap")}
    display = record.display("Bias by history", "bias", extra=extra, remarks=tuple(remarks))
    return Estimates(frame.assign(**times)[columns], draws, display)


def lasting_gap(fit: Fit) -> Estimates:
    estimator, record = fit.tallied, fit.record
    assert isinstance(estimator, LastingGap)
    first_treated = {c.cohort: c for c in reversed(estimator.contrasts) if c.is_post}
    chosen = estimator.gap_of(sorted(first_treated.values()))

    def statistic(weights: Weights) -> list[Array]:
        gaps = estimator.gaps(weights)[chosen, :, :, 0] @ estimator.basis
        return [gaps.transpose(2, 0, 1)]

    (values,) = fit.replay(statistic)
    return record.label(values, record.average("group"), [], record.display("Lasting gap"))
