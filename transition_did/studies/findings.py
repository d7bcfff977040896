"""A study's findings as sentences. Each is computed from the fits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import show
from transition_did.common.weights import Weights
from transition_did.design.panel import Panel
from transition_did.estimators import did_rules
from transition_did.estimators.strata import CONTROL, TREATED
from transition_did.estimators.trends import ParallelTrends, margins
from transition_did.exceptions import TransitionDiDError
from transition_did.postestimation.bias import of_matching
from transition_did.postestimation.catalogue import subgroup_notes
from transition_did.results.base_results import pretest_pvalue
from transition_did.results.did_results import DiDResults
from transition_did.studies.lineup import DID, GAP, TI, Lineup, joined

# The topics of the warnings that could change a conclusion, the gravest first.
_RANKED = (
    "no error",
    "few clusters",
    "lost units",
    "censored",
    "moving covariate",
    "pooled controls",
    "left out",
    "unchecked gap",
    "changing gap",
    "impossible",
    "impossible gap",
    "few controls",
    "forced",
    "moves with lags",
    "persistent",
)
_MOST_WARNINGS = 3
_MOST_LOST = 0.1  # of the treated, past which the effect is that of another population
_FURTHEST = 6  # periods before treatment, at which the gap is quoted
_MOST_NAMED = 3  # other categories


@dataclass(frozen=True)
class Findings:
    members: Lineup
    bracket: pd.DataFrame
    category: str  # the one that is explained

    @property
    def _panel(self) -> Panel:
        return self.members.design.panel

    def points(self, share: float) -> str:
        return points(share, self.bracket)

    def _span(self, low: float, high: float) -> str:
        return " to ".join(dict.fromkeys([self.points(low), self.points(high)]))

    def _effect_of(self, name: str) -> float:
        return float(self.members.fits[name].aggregate().params[self.category])

    def effects(self) -> list[str]:
        """The effect on the chosen category, then briefly on the others."""
        low, high, conf_low, conf_high = self.bracket.loc[self.category]
        share = f"the share of {show(self.category)} among the treated"
        span, interval = self._span(low, high), self._span(conf_low, conf_high)
        if np.isnan(low):
            first = f"The data cannot tell the effect on {share}: some model gives no estimate."
        elif np.isnan(conf_low):
            first = (
                f"The bracket puts the effect on {share} at {span} percentage points. There are no "
                "standard errors, so the data cannot tell whether its sign is settled."
            )
        elif conf_low <= 0 <= conf_high:
            first = (
                f"The data cannot tell whether the treatment raised or lowered {share}: the "
                f"bracket puts the effect at {span} percentage points, and its 95% interval is "
                f"{interval}."
            )
        else:
            first = (
                f"The treatment {'raised' if low > 0 else 'lowered'} {share} by "
                f"{self._span(*sorted([abs(low), abs(high)]))} percentage points. The 95% interval "
                f"is {interval}, so the sign is settled if any model in the bracket is right."
            )
        return [first, *self._other_effects()]

    def _other_effects(self) -> list[str]:
        others = self.bracket.drop(self.category).dropna()
        signs = {
            "a rise in": others["conf_low"] > 0,
            "a fall in": others["conf_high"] < 0,
        }
        if others.empty or len(self._panel.categories) == 2:
            return []
        settled = [f"{what} {_some(others.index[own])}" for what, own in signs.items() if own.any()]
        unsettled = others.index[~np.any(list(signs.values()), axis=0)]
        parts = [f"the bracket shows {' and '.join(settled)}"] * bool(settled)
        parts += [f"the data cannot tell the sign for {_some(unsettled)}"] * bool(len(unsettled))
        return [f"Of the other categories, {', and '.join(parts)}."]

    def subgroups(self) -> list[str]:
        panel, fits = self._panel, [self.members.fits[name] for name in self.members.in_bracket]
        if not panel.subgroups:
            return []
        by = panel.options.by_name
        try:
            effects = pd.concat([fit.by_subgroup().params[self.category] for fit in fits], axis=1)
        except TransitionDiDError:
            return [f"Some model in the bracket has no estimate by {by}."]
        spans = []
        for name, own in effects.head(_MOST_NAMED + 1).iterrows():
            span = "nothing" if own.isna().any() else self._span(own.min(), own.max())
            spans.append(f"{span} for {show(name)}")
        more = "; the full report has the others" * (len(effects) > len(spans))
        return [f"By {by}, the bracket holds, in points, {', '.join(spans)}{more}."]

    def disagreement(self) -> list[str]:
        """The gaps before treatment, and what each method expects of them."""
        fits, paths = self.members.fits, self._panel.paths
        effects = np.array([self._effect_of(name) for name in fits])
        if np.isnan(effects).any():
            return []
        said = [f"The methods' estimates span {self.points(np.ptp(effects))} points."]
        said = said if len(fits) > 1 else []
        if paths.eligible_by:
            name = self.members.in_bracket[0]
            placebo = fits[name].ineligible().params[self.category]
            effect = f"{joined([name])} finds {self.points(placebo)} points"
            return [" ".join([*said, f"Among the ineligible, the design's placebo, {effect}."])]
        before = _gaps_before(self._panel, self._panel.reported[self.category])
        base, time = before[max(before)], min(list(before)[-_FURTHEST:])
        given = ", given the covariates" * bool(self._panel.names.covariates)
        earlier = f" ({self._versus(before[time])} at event time {time})" * (len(before) > 1)
        said.append(
            f"In the base period the treated's share was {self._versus(base)} the controls'"
            f"{given}{earlier}."
        )
        if not paths.is_panel:
            said.append("Each method keeps that gap constant on a scale of its own.")
        elif TI in fits:
            said += self._expected_of_the_gap(base)
        if GAP in fits and len(gaps := self._lasting_gaps()) == 1:
            said.append(f"The lasting gap keeps them {self._versus(gaps[0])} for good.")
        return [" ".join(said)]

    def _versus(self, gap: float) -> str:
        return f"{self.points(abs(gap))} points {'below' if gap < 0 else 'above'}"

    def _lasting_gaps(self) -> Array:
        fit: Any = self.members.fits[GAP]
        return np.asarray(fit.lasting_gap().params[self.category])

    def _expected_of_the_gap(self, base: float) -> list[str]:
        fit = self.members.fits[TI].analyses.fit
        assert fit is not None
        terms = of_matching(fit.without_draws()).params[self.category]
        by_time = fit.record.average("dynamic")
        sizes = pd.Series(fit.record.shares.sizes[by_time.chosen, 0, 0]).groupby(by_time.key).sum()
        by_history = terms.mul(sizes / sizes.sum(), level="event_time").groupby("history").sum()
        total, remainder = by_history.sum(), by_history.pop("remainder")
        if not abs(total) > 2 * abs(remainder):  # Mostly, the two use different samples.
            return []
        move = "narrow" if abs(base + total) < abs(base) else "grow"
        expects = f"DiD expects that gap to stay and TI expects it to {move}"
        if len(self._panel.cohorts) > 1:  # Their gaps may differ in sign, and weigh otherwise.
            expects = "DiD expects each cohort's gap to stay and TI does not"
        largest = (by_history * np.sign(total)).idxmax()
        return [
            f"{expects}, which puts DiD {self._versus(total)} TI. Split by starting state, "
            f"the largest part ({self.points(abs(by_history[largest]))} points) is from units with "
            f"{self._panel.names.outcome} = {show(largest)} in the base period."
        ]

    def assumptions(self) -> list[str]:
        said = []
        for name in self.members.in_bracket:
            fit = self.members.fits[name]
            pvalue, verdict = pretest_pvalue(fit), "It has no pre-test here."
            if not np.isnan(pvalue):
                verdict = f"Its pre-test {'rejects' if pvalue < 0.05 else 'does not reject'} at 5%."
            said.append(f"{joined([name])} assumes that {fit.record.method.assumption}. {verdict}")
        return said

    def breakdown(self) -> list[str]:
        fit = self.members.fits.get(DID)
        if DID not in self.members.in_bracket or not isinstance(fit, DiDResults):
            return []
        try:
            m = fit.trend_bounds(m=0).breakdown[self.category]
        except TransitionDiDError:
            return []
        opening = "The breakdown value of DiD's mean over event times is"
        if m == 0:
            return [f"{opening} 0: its interval holds zero even under parallel trends."]
        if np.isnan(m):
            return ["DiD has no breakdown value, since some event time has no standard error."]
        if np.isinf(m):
            return [f"{opening} infinite, since the gap never moved before treatment."]
        return [
            f"{opening} {m:.2g}: its interval reaches zero if the gap may move in each period by "
            "that many times its largest move before treatment."
        ]

    def sample(self) -> list[str]:
        flow, noun = self._panel.flow, "units" if self._panel.paths.is_panel else "observations"
        (_, given), *drops = flow.items()
        said = f"The data have {given[0]:,} treated and {given[1]:,} never-treated {noun}"
        for reason, (treated, controls) in drops:
            said += f"; without {reason}, {treated:,} and {controls:,}"
        used = " to ".join(f"{n:,}" for n in dict.fromkeys([min(self._used), max(self._used)]))
        return [f"{said}. The bracket's models use {used} of the treated."]

    @property
    def _used(self) -> list[int]:
        return [self.members.fits[name].record.counts.treated for name in self.members.in_bracket]

    def warnings(self) -> tuple[list[str], list[str]]:
        """Those that could change the conclusion, ranked; and all the others."""
        owners: dict[str, list[str]] = {}
        for name, fit in self.members.fits.items():
            of_parts = subgroup_notes(fit.record, fit.analyses.answers.get(("subgroups",), {}))
            for note in [*fit.record.notes, *fit.aggregate().parts.notes, *of_parts]:
                owners.setdefault(note, []).append(name)
        shown = {
            note: note if len(names) == len(self.members.fits) else f"{joined(names)}: {note}"
            for note, names in owners.items()
        }
        by_topic = self._lost_units()
        for note, names in owners.items():
            if set(names) & set(self.members.in_bracket):
                by_topic.setdefault(getattr(note, "topic", ""), shown[note])
        ranked = [by_topic[topic] for topic in _RANKED if topic in by_topic][:_MOST_WARNINGS]
        return ranked, [note for note in shown.values() if note not in ranked]

    def _lost_units(self) -> dict[str, str]:
        paths, (given, *_) = self._panel.paths, self._panel.flow.values()
        n_treated, fewest = given[0], min(self._used)
        if paths.eligible_by:
            n_treated -= int(paths.units @ (~paths.is_eligible & (paths.cohort < paths.n_periods)))
        if fewest >= (1 - _MOST_LOST) * n_treated:
            return {}
        name = self.members.in_bracket[self._used.index(fewest)]
        return {
            "lost units": f"{joined([name])} uses only {fewest:,} of the {n_treated:,} treated in "
            "the data, and the effect on the others may differ."
        }


def points(share: float, bracket: pd.DataFrame) -> str:
    """A share in percentage points, with a second decimal if all of a bracket is small."""
    digits = 1 if np.nan_to_num(bracket.abs().to_numpy()).max() >= 0.02 else 2
    return f"{100 * share:z.{digits}f}"


def _some(names: pd.Index) -> str:
    if len(names) > _MOST_NAMED:
        return f"{len(names)} of them"
    return " and ".join(map(show, names))


def _gaps_before(panel: Panel, category: int) -> dict[int, float]:
    """By event time up to the base period: the treated's share less the controls'."""
    before = [contrast for contrast in panel.contrasts if contrast.period <= contrast.base]
    estimator = ParallelTrends(paths=panel.paths, wanted=before, rule=did_rules.linear)
    parts = margins(estimator.strata, estimator.tally(Weights(panel.paths.weights[:, None])))
    gap = (parts.now[:, TREATED] - parts.now[:, CONTROL])[:, category, 0]
    time = np.array([c.period - c.cohort for c in estimator.contrasts])[estimator.strata.blocks[1]]
    mass = np.where(np.isfinite(gap), parts.matched[:, 0], 0.0)
    return {
        int(t): float(np.average(np.nan_to_num(gap[time == t]), weights=mass[time == t]))
        for t in np.unique(time[mass > 0])
    }
