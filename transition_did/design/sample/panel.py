"""The one record that a design hands to the layers above it."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import listing, period_text, show
from transition_did.common.notes import Note, Notes
from transition_did.design.options import Options
from transition_did.design.reading.variables import reported_rows
from transition_did.design.sample.contrasts import select_contrasts
from transition_did.design.sample.event_window import spans_of
from transition_did.design.sample.inclusion import check_arms
from transition_did.design.sample.one_way import Exits, Moves, moves_of
from transition_did.design.sample.paths import Contrast, Paths
from transition_did.design.sample.sample import Sample
from transition_did.exceptions import TransitionDiDError

REVERSALS = {
    "spells": "every spell counts",
    "first_switch": "effect of the first switch",
    "censor": "first spell only",
}


@dataclass(frozen=True)
class Names:
    """What the formula and the file call things."""

    formula: str
    outcome: str
    outcome_label: str  # a file's variable label; empty if there is none
    treatment: str
    covariates: tuple[str, ...]
    scores: dict[str, float]  # the number that each category stands for, if they have an order
    headline: str  # the category that means yes, if the outcome is a labelled flag; or empty
    time: str
    time_label: str
    dummy: str = "treated"  # the treatment's name in a regression's table
    unit: str = ""  # empty for cross-sections that name only the time
    effects: tuple[str, ...] = ()  # the further ones of a regression


@dataclass(frozen=True)
class Panel:
    names: Names
    options: Options
    sample: Sample
    contrasts: tuple[Contrast, ...]  # those that have controls
    categories: tuple[str, ...]
    periods: tuple[Any, ...]
    times: tuple[float, ...]  # the periods on a scale of elapsed time
    units: pd.Index
    cluster_names: pd.Index  # (units,): the label of each unit's cluster
    cell_levels: tuple[tuple[str, ...], ...]
    cell_names: tuple[str, ...]  # the covariate behind each of a cell's levels
    column_names: tuple[str, ...]  # of the balanced columns
    first_levels: tuple[str, ...]  # those of them that a regression would take as references
    subgroups: tuple[str, ...]
    # The treated and control units in the data, then those left after each reason to drop some.
    flow: dict[str, tuple[int, int]]
    n_treated_in_data: int  # of the eligible, before any is dropped
    still_treated: pd.DataFrame | None  # by event time, if the treatment switches off
    notes: tuple[Note, ...]
    remarks: tuple[str, ...]
    alerts: tuple[str, ...]
    named: set[str]  # the units and clusters that messages name, which a saved fit withholds
    in_sample: Array | None = None  # for each row of the user's frame
    # With the units that have no untreated period, if a regression reads some.
    static_sample: Sample | None = None
    regression: Panel | None = None  # the design that this one restates without slopes
    exits: Exits = Exits()
    weights_controls: bool = False  # for later adoption; see `for_transitions`
    is_made_up: bool = False  # as a placebo study's samples are, whose warnings nobody reads

    @property
    def paths(self) -> Paths:
        return self.sample.paths

    @property
    def reported(self) -> dict[str, int]:
        """The label and number of each category that gets a row of results."""
        return reported_rows(self.names.outcome, list(self.categories))

    @property
    def cohorts(self) -> list[int]:
        return self.paths.cohorts

    @property
    def most_periods_before(self) -> int:
        """That any cohort has, up to its base period."""
        return max(contrast.n_before for contrast in self.contrasts)

    @cached_property
    def moves(self) -> Moves:
        if self.paths.rows.lengths.max() == 1:
            return Moves()
        return moves_of(self.paths, self.contrasts)

    @property
    def reverses(self) -> bool:
        """Whether some unit's treatment switches off."""
        return self.still_treated is not None

    @property
    def has_cells(self) -> bool:
        is_adjusted = bool(self.names.covariates) and not self.options.is_regression
        return is_adjusted and not self.column_names

    @property
    def cluster_variable(self) -> str:
        return str(self.units.name if self.options.cluster is None else self.options.cluster)

    def arm_label(self, arm: int) -> str:
        """The rows of a cohort under treatment; with a negative number, all the untreated rows.

        The numbers past the periods are those of pooled cohorts: later, newly treated,
        anticipating.
        """
        n_periods = len(self.periods)
        if arm < 0:
            return "untreated"
        if arm > n_periods + 1:
            return f"anticipating, at event time {n_periods + 1 - arm}"
        if arm == n_periods + 1:
            return "newly treated"
        if len(self.cohorts) == 1 or arm == n_periods:
            return "treated"
        return f"treated from {period_text(self.periods[arm])}"

    def cell_label(self, cell: int) -> str:
        return ", ".join(self.cell_levels[cell])

    def contrast_label(self, contrast: Contrast) -> str:
        cohort, period = self.periods[contrast.cohort], self.periods[contrast.period]
        return f"cohort {show(cohort)} in {show(period)}"

    def history_label(self, history: tuple[int, ...]) -> str:
        return " > ".join(self.categories[k] for k in history)

    def subgroup(self, number: int) -> tuple[Panel, Array]:
        """One subgroup as a panel of its own, and the paths that it has of ours."""
        index = np.flatnonzero(self.paths.subgroup == number)
        is_member, notes = self.paths.subgroup[self.sample.path] == number, Notes()
        cohorts = self.paths.cohort[self.sample.path[is_member]]
        check_arms(cohorts, len(self.periods), self.options, [])
        sample = self.sample.of_paths(index)
        ours = {contrast[:2] for contrast in self.contrasts}  # A study may have left some out.
        contrasts = select_contrasts(sample.paths, self.options, self.periods, notes)
        contrasts = [contrast for contrast in contrasts if contrast[:2] in ours]
        if not any(contrast.is_post for contrast in contrasts):
            raise TransitionDiDError("It has none of the treated cohort-periods that are compared.")
        part = replace(
            self,
            sample=sample,
            contrasts=tuple(contrasts),
            units=self.units[is_member],
            cluster_names=self.cluster_names[is_member],
            subgroups=(),
            still_treated=None,
            flow={},
            static_sample=None,
            regression=self.regression and self.regression.subgroup(number)[0],
        )
        return replace(part, notes=tuple(notes), remarks=()), index

    @property
    def _has_gaps(self) -> bool:
        return (
            self.options.missing == "available"
            and self.paths.is_panel
            and not self.paths.rows.is_full
        )

    @cached_property
    def _has_later_controls(self) -> bool:
        return any(h < len(self.periods) for c in self.contrasts for h in c.controls)

    @property
    def control_group(self) -> str:
        """In words."""
        if not self._has_later_controls:
            return "never treated"
        if self.weights_controls:
            return "not yet treated, weighted for later adoption"
        has_never_treated = any(len(self.periods) in c.controls for c in self.contrasts)
        return "not yet treated" if has_never_treated else "later treated"

    @cached_property
    def for_transitions(self) -> Panel:
        """Under ``"auto"``, the not yet treated are controls, weighted for later adoption."""
        if self.options.control_group != "auto" or not self._has_later_controls:
            return self
        return replace(self, weights_controls=True)

    @cached_property
    def for_trends(self) -> Panel:
        """Under ``"auto"``, the never treated are the controls, if there are any."""
        paths, never = self.paths, len(self.periods)
        is_open = self.options.control_group == "auto" and self._has_later_controls
        if not is_open or not (paths.cohort == never).any():
            return self
        options = replace(self.options, control_group="never_treated")
        contrasts = tuple(contrast._replace(controls=(never,)) for contrast in self.contrasts)
        sample = self.sample
        if options.window and self.options.reads_later_cohorts:
            in_own_window = spans_of(paths.cohort, never, options).holds(paths.rows)
            sample = replace(sample, paths=paths.keep_rows(in_own_window))
        return replace(
            self, options=options, sample=sample, contrasts=contrasts, weights_controls=False
        )

    def specification(self) -> dict[str, str]:
        """What a table must state for its numbers to be understood. Empty where nothing holds."""
        options = self.options
        weights = "" if options.weights is None else str(options.weights)
        if options.weight_type == "frequency":
            weights += " (frequency)"
        if any(base.weight is not None for base in self.paths.at_base.values()):
            weights += " (varying; read in the base period)"
        adjustment = "cells" if self.has_cells else ""
        if self.column_names:
            adjustment = "balancing"
        if options.is_regression and self.names.covariates:
            adjustment = "regression"
        if self.regression and adjustment:
            adjustment += ", in place of slopes and effects"
        may_reverse = self.reverses or bool(self.paths.kind)
        return {
            "Outcome": self.names.outcome_label or self.names.outcome,
            "Covariates": ", ".join(self.names.covariates),
            "Adjustment": adjustment,
            "Fixed effects": ", ".join(self.fixed_effects()) if options.is_regression else "",
            "Periods before treatment": "",  # A model says if it pools them.
            "Weights": weights,
            "Cluster variable": self.cluster_variable,
            "Control group": self.control_group,
            "Design": self.paths.kind,
            "Triple differences": self.paths.eligibility,
            "Window": self._window_text(),
            "Anticipation": str(options.anticipation or ""),
            "Missing periods": "available ones used" if self._has_gaps else "",
            "Missing codes": "; ".join(
                f"{name}: {listing(codes)}"
                for name, codes in options.missing_codes.items()
                if codes
            ),
            "Absorbing": ", ".join(map(str, options.absorbing)),
            "Reversals": REVERSALS.get(options.reversal, "") if may_reverse else "",
        }

    @property
    def for_regression(self) -> Panel:
        return self.regression or self

    def fixed_effects(self, unit: str = "") -> tuple[str, ...]:
        """Those of a regression. ``unit`` names what takes the unit's place."""
        names = self.names
        effects = dict.fromkeys([unit or names.unit or "group", names.time, *names.effects])
        return (*effects, "within cells") if self.has_cells else tuple(effects)

    def _window_text(self) -> str:
        times = [contrast.period - contrast.cohort for contrast in self.contrasts]
        return f"event times {min(times)} to {max(times)}" if self.options.window else ""

    def _of_all(self, units: Array, among: Array | slice = slice(None)) -> str:
        """Some units' number, beside the design's where a model reads fewer."""
        n_read, n_all = int(units[among].sum()), int(self.paths.units[among].sum())
        return f"{n_read:,} of {n_all:,}" if n_read < n_all else f"{n_read:,}"

    def facts(self, used: Array | None = None, n_rows: int | None = None) -> dict[str, str]:
        """The head of a summary. ``used`` marks the paths that a model reads, in ``n_rows``."""
        paths, periods = self.paths, self.periods
        used = np.ones(len(paths), dtype=bool) if used is None else used
        units = paths.units * used
        n_rows = int(units @ paths.rows.lengths) if n_rows is None else n_rows
        n_controls = int(units[paths.cohort == len(periods)].sum())
        treated = self._of_all(units, paths.cohort < len(periods))
        starts = [period_text(periods[g]) for g in self.cohorts]
        first_treated = "".join(starts)  # With spells, only later ones may be seen to start.
        if len(starts) > 1:
            first_treated = f"{len(starts)} cohorts, {starts[0]} to {starts[-1]}"
        steps = itertools.pairwise((reason, sum(left)) for reason, left in self.flow.items())
        dropped = "; ".join(f"{was - left:,} {reason}" for (_, was), (reason, left) in steps)
        stated = self.specification()
        del stated["Outcome"]
        subgroups = f"{len(self.subgroups)} by {self.options.by_name}"
        facts = {
            "Formula": self.names.formula,
            "Outcome": self.names.outcome_label,
            "Treatment": self.names.treatment,
            "Units": f"{self._of_all(units)} ({treated} treated, {n_controls:,} never treated)",
            "Periods": f"{len(periods)} ({period_text(periods[0])} to {period_text(periods[-1])}), "
            f"{n_rows:,} observations",
            "First treated": first_treated,
            "Controls": stated.pop("Control group"),
            "Clusters": f"{self.sample.clusters_on(used):,} ({stated.pop('Cluster variable')})",
            "Dropped units": dropped or "none",
            **stated,
            "Subgroups": subgroups if self.subgroups else "",
        }
        return {name: value for name, value in facts.items() if value}
