"""Fictitious treatments of a panel's never-treated units, whose true effect is zero."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from transition_did.common.arrays import Array, ratio
from transition_did.common.notes import advice
from transition_did.design.sample.contrasts import list_contrasts
from transition_did.design.sample.panel import Panel
from transition_did.design.sample.paths import AtBase, Paths
from transition_did.design.sample.pooling import collect
from transition_did.design.sample.rows import Rows
from transition_did.design.sample.sample import Sample
from transition_did.exceptions import TransitionDiDError

RULES = ("random", "lasting", "state", "recent", "permanent")
_FEWEST_PERIODS = 5
_FEWEST_CONTROLS = 50
_RECENT = 3  # periods
_REACHED = 0.01  # the largest miss in a base-period share
_STRONGEST = 15.0  # log odds for a signal that goes from 0 to 1
_WEAKER = (0.75, 0.5, 0.25)  # parts of the real gap


class Plan(NamedTuple):
    chances: dict[str, Array]  # by rule, each control path's chance of treatment
    omitted: dict[str, str]  # the other rules, with the reason
    weakened: dict[str, float]  # the rules that reach only this part of the real gap


@dataclass(frozen=True)
class PlaceboSampler:
    """The first ``hidden`` periods are hidden, the next ``n_pre`` come before the treatment."""

    panel: Panel
    controls: Sample
    hidden: int
    n_pre: int

    @classmethod
    def of(cls, panel: Panel) -> PlaceboSampler:
        paths, n_periods = panel.paths, len(panel.periods)
        treated = paths.cohort < n_periods
        remedy = advice("Use results.pretest() and trend_bounds().", "Use the study command.")
        paths.require_plain_panel("A placebo study", remedy)
        if panel.options.is_regression:
            raise TransitionDiDError(
                "A placebo study cannot take a regression's design. Leave out adjust='regression', "
                "any product with the treatment, and all but the unit and the time after '|'. "
                "Without covariates to balance, a DiD with base='pooled' can still be studied."
            )
        other_check = advice("use results.sensitivity()", "compare the methods with fit --bracket")
        if treated.all():
            raise TransitionDiDError(
                "A placebo study gives fictitious treatments to never-treated units, and this "
                "design has none. Add some, or end the panel before the last cohort starts."
            )
        starts = np.sort(np.repeat(paths.cohort[treated], np.minimum(paths.units[treated], 1000)))
        windows = starts - panel.options.anticipation
        windows = windows[windows >= min(windows[-1], 2)]
        n_pre = int(windows[len(windows) // 4])  # An early cohort leaves room for a post-window.
        if n_periods < _FEWEST_PERIODS or n_pre < 2:
            raise TransitionDiDError(
                f"The panel is too short for a placebo study: it has {n_periods} periods, {n_pre} "
                f"before treatment, and needs {_FEWEST_PERIODS}, two of them before. Add periods, "
                f"or {other_check}."
            )
        hidden = min(-(-n_periods // 4), n_periods - n_pre - 1)
        eligible = ~treated & (paths.outcomes[:, hidden + n_pre - 1] >= 0)
        if (n := int(paths.units[eligible].sum())) < _FEWEST_CONTROLS:
            raise TransitionDiDError(
                f"Only {n} never-treated units are seen in the placebo's base period, and a study "
                f"needs {_FEWEST_CONTROLS}. Add controls, or {other_check}."
            )
        return cls(panel, panel.sample.of_paths(np.flatnonzero(eligible)), hidden, n_pre)

    @property
    def start(self) -> int:
        return self.hidden + self.n_pre

    @property
    def n_post(self) -> int:
        return len(self.panel.periods) - self.start

    def hidden_last(self, rule: str) -> int:
        """A permanent trait shows at both ends, so its rule hides the last periods too."""
        return min(self.hidden, self.n_post // 2) if rule == "permanent" else 0

    @cached_property
    def n_treated(self) -> float:
        """The real group's size, but no more than half of the controls."""
        paths = self.panel.paths
        return min(
            float(paths.units[paths.cohort < paths.n_periods].sum()), self.controls.n_units / 2
        )

    @cached_property
    def real_shares(self) -> Array:
        """(arms, pre-periods, categories): of the never treated, then of the treated cohorts."""
        paths, shift = self.panel.paths, self.panel.options.anticipation
        total = np.zeros((2, self.n_pre, paths.n_categories))
        mass = np.zeros((self.n_pre, 1))
        for cohort in self.panel.cohorts:
            periods = np.arange(cohort - shift - self.n_pre, cohort - shift)
            groups = [paths.weights * (paths.cohort == g) for g in (paths.n_periods, cohort)]
            shares = np.array([_shares(paths, weight, np.maximum(periods, 0)) for weight in groups])
            size = (
                groups[1].sum() * ((periods >= 0) & np.isfinite(shares).all(axis=(0, 2)))[:, None]
            )
            total, mass = total + size * np.nan_to_num(shares), mass + size
        return ratio(total, mass)

    def chances(self, rule: str, reach: float = 1) -> Array | str:
        """Each control path's chance of treatment under a rule, or why the rule is left out.

        A pool of controls may hold too few of the right kind, so smaller groups are tried too.
        ``reach`` is the part of the real gap in the base period to aim for.
        """
        paths = self.controls.paths
        if rule == "random":
            return np.full(len(paths), self.n_treated / self.controls.n_units)
        if rule == "lasting" and not self.hidden:
            return "no period can be hidden, since the real treatment starts in the last one"
        if rule == "recent" and self.n_pre < _RECENT:
            return f"it needs {_RECENT} periods before treatment, and there are {self.n_pre}"
        if rule == "permanent" and not self.hidden_last(rule):
            return "it needs periods to hide both before and after the study's own"
        n_periods = paths.n_periods
        read: dict[str, Sequence[int]] = {
            "lasting": range(self.hidden),
            "state": [self.start - 1],
            "recent": range(self.start - _RECENT, self.start),
            "permanent": [
                *range(self.hidden),
                *range(n_periods - self.hidden_last(rule), n_periods),
            ],
        }
        signal = _signal(paths, list(read[rule]))
        control, treated = self.real_shares[:, -1]
        wanted = treated if reach == 1 else self._base_shares() + reach * (treated - control)
        for part in (1, 1 / 2, 1 / 4):
            if (chances := self._calibrated(signal, part * self.n_treated, wanted)) is not None:
                return chances
        return "no selection on it reaches the real treated's shares in the base period"

    def _base_shares(self, chances: Array | float = 1) -> Array:
        paths = self.controls.paths
        return np.asarray(_shares(paths, paths.weights * chances, np.array([self.start - 1]))[0])

    def _calibrated(self, signal: Array, size: float, wanted: Array) -> Array | None:
        """The logit in the signal that gives this many treated, with these base shares."""
        paths = self.controls.paths
        even_odds = special.logit(size / self.controls.n_units)

        def chance(coefficients: Array) -> Array:
            return np.asarray(special.expit(even_odds + signal @ coefficients))

        def misses(coefficients: Array) -> Array:
            treated = chance(coefficients)
            return np.append(
                self._base_shares(treated) - wanted, np.log(paths.units @ treated / size)
            )

        zero = np.zeros(paths.n_categories)
        solution = optimize.least_squares(misses, zero, bounds=(-_STRONGEST, _STRONGEST))
        return chance(solution.x) if np.abs(solution.fun).max() <= _REACHED else None

    def plan(self) -> Plan:
        """The rules to run. One that falls short of the real gap is left out, unless its gaps have
        clearly the closest shape: without it, the study would recommend the wrong method.
        """
        chances = {rule: self.chances(rule) for rule in RULES}
        distances = [
            self.distance(self.gaps(p)) for p in chances.values() if not isinstance(p, str)
        ]
        to_beat, weakened = min(distances) - self.noise / 2, {}
        for rule in [rule for rule in RULES if isinstance(chances[rule], str)]:
            attempts = ((reach, self.chances(rule, reach)) for reach in _WEAKER)
            reach, weaker = next(((r, p) for r, p in attempts if not isinstance(p, str)), (0, None))
            if weaker is not None and self.distance(self.gaps(weaker)) < to_beat:
                chances[rule], weakened[rule] = weaker, reach
        usable = {rule: p for rule, p in chances.items() if not isinstance(p, str)}
        omitted = {rule: why for rule, why in chances.items() if isinstance(why, str)}
        return Plan(usable, omitted, weakened)

    @cached_property
    def real_gaps(self) -> Array:
        return np.asarray(self.real_shares[1] - self.real_shares[0])

    def scaled(self, gaps: Array) -> Array:
        """A rule's gaps, scaled to match the real ones in the base period.

        Taking the treated out of the pool widens a placebo's gaps, which says nothing of the rule.
        """
        size = gaps[-1] @ gaps[-1]
        scale = gaps[-1] @ self.real_gaps[-1] / size if size > 1e-12 else 0.0
        return np.asarray(scale * gaps)

    def distance(self, gaps: Array) -> float:
        return float(np.nanmean((self.scaled(gaps) - self.real_gaps) ** 2) ** 0.5)

    @property
    def noise(self) -> float:
        """The root mean square of the real gaps that chance alone would give."""
        shares, sizes = self.real_shares[0], np.array([self.n_treated, self.controls.n_units])
        return float(np.sqrt(np.nanmean(shares * (1 - shares)) * (1 / sizes).sum()))

    def gaps(self, chances: Array) -> Array:
        """(pre-periods, categories): the expected treated minus control shares under a rule."""
        paths, periods = self.controls.paths, np.arange(self.hidden, self.start)
        treated, control = (
            _shares(paths, paths.weights * p, periods) for p in (chances, 1 - chances)
        )
        return np.asarray(treated - control)

    def _window(self, hidden_last: int) -> Paths:
        """The controls' paths without the hidden periods, and with their earliest covariates."""
        paths, stop = self.controls.paths, len(self.panel.periods) - hidden_last
        paths = paths.keep_rows((paths.rows.period >= self.hidden) & (paths.rows.period < stop))
        rows = Rows(paths.rows.starts, paths.rows.period - self.hidden, stop - self.hidden)
        columns = paths.at_base[min(paths.at_base)].columns
        return replace(paths, rows=rows, at_base={self.n_pre: AtBase(columns)})

    def draw(self, chances: Array, rng: np.random.Generator, hidden_last: int = 0) -> Panel:
        """Treat each control with its chance.

        The controls are not resampled: a unit's copy in the other arm would be its perfect match.
        """
        sample, copies, window = self.controls, self.controls.copies, self._window(hidden_last)
        n_treated = rng.binomial(copies, chances[sample.path])
        by_arm = np.concatenate([n_treated, copies - n_treated])
        arm, row = np.divmod(np.flatnonzero(by_arm), len(copies))
        units = replace(
            window.take(sample.path[row]),
            cohort=np.where(arm == 0, self.n_pre, window.n_periods),
            subgroup=np.zeros(len(row), dtype=int),
            weights=sample.weight[row],
            units=by_arm[by_arm > 0],
        )
        if len(np.unique(units.cohort)) < 2:
            raise TransitionDiDError("No unit of the sample was treated.")
        drawn_sample = collect(units, None if sample.cluster is None else sample.cluster[row])
        contrasts = list_contrasts(drawn_sample.paths, "never_treated", 0)
        names = pd.RangeIndex(len(row))
        return replace(
            self.panel,
            options=replace(
                self.panel.options,
                anticipation=0,
                control_group="never_treated",
                by=(),
                window=None,
            ),
            sample=drawn_sample,
            contrasts=tuple(contrast for contrast in contrasts if contrast.is_post),
            is_made_up=True,
            periods=self.panel.periods[self.hidden : self.hidden + window.n_periods],
            times=self.panel.times[self.hidden : self.hidden + window.n_periods],
            units=names.rename(self.panel.units.name),
            cluster_names=names,
            subgroups=(),
            flow={},
            still_treated=None,
            notes=(),
            alerts=(),
        )


def _shares(paths: Paths, weight: Array, periods: Array) -> Array:
    """(periods, categories)."""
    n_bins = paths.n_categories + 1
    mass = np.array([np.bincount(paths.outcomes[:, t] + 1, weight, n_bins)[1:] for t in periods])
    return ratio(mass, mass.sum(axis=1, keepdims=True))


def _signal(paths: Paths, periods: list[int]) -> Array:
    """(paths, categories): each path's shares of some periods; the mean, if it is seen in none."""
    window = paths.outcomes[:, periods]
    times = np.stack([(window == k).sum(axis=1) for k in range(paths.n_categories)], axis=1)
    shares = ratio(times, times.sum(axis=1, keepdims=True))
    mean = ratio(paths.weights @ times, np.sum(paths.weights @ times), 0.0)
    return np.where(np.isnan(shares), mean, shares)
