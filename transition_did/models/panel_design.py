"""The panel design: a validated sample that every model takes."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import Window, known_keywords, one_of, period_text
from transition_did.common.notes import caller
from transition_did.design.building import Restated, assembled
from transition_did.design.formula.parse import PanelFormula
from transition_did.design.options import (
    Adjust,
    ControlGroup,
    Missing,
    Options,
    Reversal,
    WeightType,
    as_missing_codes,
    as_tuple,
    as_window,
)
from transition_did.design.reading.reader import Reader
from transition_did.design.sample.description import describe
from transition_did.design.sample.panel import Panel
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.regression.static import static_regression_of
from transition_did.exceptions import TransitionDiDError
from transition_did.report import figures
from transition_did.report.labels import Labels, choose
from transition_did.report.tables.summary import ShownAsSummary, Summary, facts_table, frame_table


class PanelDesign(ShownAsSummary):
    """A validated panel with its treatment timing. Build one with `from_formula`.

    Attributes
    ----------
    formula : str
        The formula as given.
    outcome : str
        The name of the outcome.
    """

    def __init__(self, panel: Panel, restated: Restated | None = None, index: Any = None) -> None:
        self.panel, self._restated, self._index = panel, restated, index
        self.formula = panel.names.formula
        self.outcome = panel.names.outcome

    @classmethod
    @known_keywords
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        cluster: str | None = None,
        weights: str | None = None,
        start: Any = None,
        control_group: ControlGroup = "auto",
        anticipation: int = 0,
        missing: Missing = "available",
        dayfirst: bool | None = None,
        never_treated: Any = None,
        absorbing: Any = None,
        weight_type: WeightType = "sampling",
        adjust: Adjust = "auto",
        by: str | Sequence[str] | None = None,
        reversal: Reversal = "raise",
        panel: bool = True,
        eligible: str | None = None,
        missing_codes: Mapping[str, Any] | None = None,
        window: Window = None,
        as_is: str | Sequence[str] | None = None,
    ) -> PanelDesign:
        """Build a design from a formula and a long data frame.

        Parameters
        ----------
        formula
            ``outcome ~ treatment [+ covariates] | unit + time``. The treatment is a dummy that
            switches on, a group flag (with ``start``), ``group:post`` or ``cohort(first_treat)``.
            A covariate is read in the base period, and ``current(x)`` in the period of each effect.
            A regression reads each row. It may add a moderator, ``treat:x``, and after the time
            further effects and trends, ``region^year`` and ``state[year]``. Terms may hold Python
            code, which is run.
        data
            A pandas or Polars frame with one row per unit and period. It is never changed.
        cluster
            The column that nests the units for inference. By default each unit is a cluster.
        weights
            The column of weights. Those that vary over time are read in each base period.
        start
            The first treated period, when the treatment is a fixed group flag.
        control_group
            ``"auto"`` gives each model the controls that suit it: the transition models take all
            who are not yet treated, weighted for later adoption, and the DiDs the never treated.
            ``"never_treated"``, ``"not_yet_treated"`` and ``"later_treated"`` are the paper's own.
        anticipation
            The number of periods by which the base period moves back.
        missing
            What to do with incomplete units: use the periods that are ``"available"``, ``"drop"``
            them with a warning, or ``"raise"`` an error.
        dayfirst
            Whether text such as ``01/02/1990`` starts with the day. Needed only when the data
            leave it open.
        never_treated
            A further code of ``cohort()`` that means never, such as -99, or a list of them.
            Pass ``np.nan`` if 0 is a real cohort.
        absorbing
            A category that a unit never leaves, such as death, or a list of them. The unit's
            missing later periods take that value.
        weight_type
            ``"sampling"``, or ``"frequency"`` if a row stands for that many units.
        adjust
            How covariates enter: as ``"cells"`` to compare within, or as columns on which to
            ``"balance"`` the controls. ``"auto"`` balances if any covariate is continuous. With
            ``"regression"`` they get slopes, and each row has its own values and weight. A
            moderator or a further effect implies that.
        by
            A column, or a list of them, fixed within a unit: the subgroups of ``by_subgroup()``.
        reversal
            What to do if the treatment switches off: ``"raise"`` an error, count all its
            ``"spells"``, estimate the effect of the ``"first_switch"``, or ``"censor"`` the unit
            there.
        panel
            False for repeated cross-sections, or for a table of counts with frequency weights.
            The formula may then name only the time, as in ``works ~ mother:post | year``. A unit
            that it names, such as a state, has the treatment date and is the default cluster.
        eligible
            For triple differences, the 0/1 column of those whom the treatment concerns. The
            treatment then gives the date at which a unit's place adopts, for all of its units.
        missing_codes
            The codes or labels that mean missing in some columns, as in ``{"y": [-9, 99], "age":
            999}``. An empty list says that a column has none.
        window
            ``(first, last)``: the only event times that any model, test, table or figure reads.
            The base period is always kept.
        as_is
            A column, or a list of them, to take as it stands where it would be refused as
            ambiguous or mended: for instance if 99 is a real age.

        Examples
        --------
        >>> data = td.datasets.load_labor_force()
        >>> design = td.PanelDesign.from_formula("lfs ~ treat | id + month", data)
        >>> design.categories
        ['employed', 'olf', 'unemployed']
        """
        options = Options(
            cluster=cluster,
            weights=weights,
            start=start,
            control_group=control_group,
            anticipation=anticipation,
            missing=missing,
            dayfirst=dayfirst,
            never_treated=as_tuple(never_treated),
            absorbing=as_tuple(absorbing),
            weight_type=weight_type,
            adjust=adjust,
            by=(by,) if isinstance(by, pd.Series) else as_tuple(by),
            reversal=reversal,
            panel=panel,
            eligible=eligible,
            window=as_window(window, anticipation),
            missing_codes=as_missing_codes(missing_codes),
            as_is=as_tuple(as_is),
        )
        frame = caller()[0]
        scope = ChainMap(dict(frame.f_locals), frame.f_globals)
        parsed = PanelFormula.parse(formula, options.panel)
        reader = Reader(parsed, data, options, scope)
        restated = Restated(reader, scope) if reader.options.is_regression else None
        return cls(assembled(reader), restated, reader.table.index)

    @cached_property
    def _without_slopes(self) -> PanelDesign:
        """The design of the models that take no regression: this one, unless it is for one."""
        if self._restated is None:
            return self
        return PanelDesign(self._restated.panel(self.panel), index=self._index)

    @property
    def in_sample(self) -> pd.Series:
        """For each row of the frame, whether the design reads it, as Stata's ``e(sample)``.

        For a regression these are the rows of the static one: with the always treated, and without
        those that are alone in a fixed effect.
        """
        is_read = self.panel.in_sample
        assert is_read is not None
        if self.panel.options.is_regression:
            regression = static_regression_of(self.panel)
            position = regression.rows.regressors.position
            assert position is not None
            is_read = np.isin(np.arange(len(is_read)), position[regression.is_read])
        return pd.Series(is_read, self._index, name="in_sample", copy=True)

    @property
    def categories(self) -> list[str]:
        """The outcome's categories, as text."""
        return list(self.panel.categories)

    @property
    def periods(self) -> list[Any]:
        """The periods in time order, as the data spell them."""
        return list(self.panel.periods)

    @property
    def cohorts(self) -> list[Any]:
        """The periods in which some units are first treated."""
        return [self.panel.periods[g] for g in self.panel.cohorts]

    @property
    def n_units(self) -> int:
        """The number of units in the sample."""
        return self.panel.sample.n_units

    @property
    def n_clusters(self) -> int:
        """The number of clusters in the sample."""
        return self.panel.sample.n_clusters

    def sample_flow(self) -> pd.DataFrame:
        """The ``treated`` and ``control`` units left after each ``step`` from the data on.

        The controls are the never treated. Without a panel, a unit is an observation.
        """
        (first, counts), *drops = self.panel.flow.items()
        steps = [(first, *counts), *((f"without {reason}", *left) for reason, left in drops)]
        steps.append(("in the sample", *steps[-1][1:]))
        return pd.DataFrame(steps, columns=["step", "treated", "control"])

    def describe(self) -> pd.DataFrame:
        """The ``units``, ``rows`` and raw ``share`` of each ``arm``, event time and category.

        The controls of an event time are those of each cohort in its own period, weighted by the
        cohort's size. Shares use the weights, and no covariate. Of spells, it describes the first.
        """
        return describe(self._without_slopes.panel if self.panel.paths.has_spells else self.panel)

    def _groups(self) -> dict[str, Array]:
        """A mask of paths for each cohort, and for the never treated."""
        panel = self.panel
        names = {g: f"Treated from {period_text(panel.periods[g])}" for g in panel.cohorts}
        if (panel.paths.cohort == len(panel.periods)).any():
            names[len(panel.periods)] = "Never treated"
        return panel.paths.groups(names)

    def _shares(self) -> pd.DataFrame:
        paths, rows = self.panel.paths, []
        for group, member in self._groups().items():
            weights = paths.rows.repeat(paths.weights * member)
            total = np.bincount(paths.rows.period, weights, paths.n_periods)
            for category, k in self.panel.reported.items():
                mass = np.bincount(
                    paths.rows.period, weights * (paths.states == k), paths.n_periods
                )
                rows += [(category, group, t, share) for t, share in enumerate(ratio(mass, total))]
        return pd.DataFrame(rows, columns=["category", "group", "position", "share"])

    def summary(self) -> Summary:
        """Describe the sample, and who was dropped for which reason."""
        panel, sample, sizes = self.panel, self.panel.sample, []
        for name, member in self._groups().items():
            n_units = n_clusters = int(panel.paths.units[member].sum())
            if sample.cluster is not None:
                n_clusters = len(np.unique(sample.cluster[member[sample.path]]))
            sizes.append((name, n_units, n_clusters))
        groups = pd.DataFrame(sizes, columns=["group", "units", "clusters"])
        facts = panel.facts() | {"Categories": ", ".join(panel.categories)}
        of_models = (panel.for_transitions.control_group, panel.for_trends.control_group)
        if len(set(of_models)) > 1 and not panel.options.is_regression:
            facts["Controls"] = "for transition models, {}; for DiD, {}".format(*of_models)
        tables = [facts_table("Panel design", facts), frame_table("Groups", groups, n_labels=1)]
        if panel.still_treated is not None:
            tables.append(frame_table("Still treated", panel.still_treated, n_labels=1))
        return Summary(tables, warnings=panel.notes, notes=panel.remarks, alerts=panel.alerts)

    def plot(
        self,
        category: str | None = None,
        ax: Any = None,
        *,
        labels: Mapping[str, str] | None = None,
        time: str = "calendar",
    ) -> figures.Figure:
        """Plot the raw share of each category by group and period. ``labels`` renames them.

        With ``time="event"``, it draws `describe`: the two arms by event time, and their sizes.
        """
        names = Labels.of(labels, self.panel.reported, n_types=0)
        if one_of("time", time, ("calendar", "event")) == "event":
            frame = names.in_frame(choose(self.describe(), category))
            return figures.descriptives(frame, figures.Style(ax))

        panel = self.panel
        periods = [period_text(period) for period in panel.periods]
        shares = names.in_frame(choose(self._shares(), category))
        axis = panel.names.time_label or panel.names.time
        return figures.shares(shares, periods, panel.cohorts, axis, ax)

    def __repr__(self) -> str:
        size = f"{self.n_units:,} units, {len(self.panel.periods)} periods"
        return f"<PanelDesign {self.formula!r}: {size}>"


def without_slopes(design: PanelDesign, model: str) -> PanelDesign:
    """The design itself; or if it is a regression's, the same as ``adjust="auto"`` reads it."""
    try:
        return design._without_slopes  # noqa: SLF001
    except TransitionDiDError as refusal:
        raise TransitionDiDError(
            f"{model} cannot take this regression's design. {refusal}"
        ) from None


def with_contrasts(design: PanelDesign, contrasts: Sequence[Contrast]) -> PanelDesign:
    """The same design, with only some of its cohorts and periods."""
    panel = replace(design.panel, contrasts=tuple(contrasts))
    return PanelDesign(panel, design._restated, design._index)  # noqa: SLF001
