"""DiD on hazards, for an outcome that happens once."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, get_args

import numpy as np
import pandas as pd

from transition_did.common.arrays import ratio
from transition_did.common.checks import as_term, count, listing, one_of, show
from transition_did.common.notes import NO_ESTIMATE, Notes, advice
from transition_did.design.sample.panel import Panel
from transition_did.estimators.tally.hazards import Hazards, ParallelHazards
from transition_did.exceptions import SupportWarning, TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.diagnostics import with_two_periods
from transition_did.fitting.fit import estimate
from transition_did.fitting.fit_record import Method
from transition_did.fitting.replay import Fit, Setup
from transition_did.inference.estimates import Estimates, cross
from transition_did.inference.small_sample import SmallSampleCorrection
from transition_did.models.model import Model
from transition_did.models.panel_design import PanelDesign
from transition_did.report import figures
from transition_did.results.base_results import Results


class HazardResults(Results):
    """The results of `HazardDiD`. The first period and the base are zero by design."""

    _null = "the hazards keep their relation before treatment"
    _untestable = "three periods before treatment, and no cohort has them. Add earlier periods"

    def hazards(self) -> Estimates:
        """By event time, the treated's share that survives, and their chance of the event.

        Each is ``observed`` and ``counterfactual``. Cohorts are weighted as in the event study.
        """
        record, shares = self.record, self.record.shares
        alive = 1 - record.event
        survival = np.stack([shares.observed[:, alive], shares.counterfactual[:, alive]], axis=1)
        place = {(c.cohort, c.period): i for i, c in enumerate(record.contrasts)}
        before = np.array([place.get((c.cohort, c.period - 1), -1) for c in record.contrasts])
        hazard = 1 - ratio(survival, survival[before])
        has_hazard = (before >= 0) & np.isfinite(hazard[..., 0]).all(axis=1)

        frames, values, corrections = [], [], []
        quantities = {
            "survival": (survival, np.ones(len(before), bool)),
            "hazard": (hazard, has_hazard),
        }
        for name, (quantity, exists) in quantities.items():
            average = averages.by_event_time(record.contrasts, np.flatnonzero(exists))
            by_time = average.apply(quantity, shares.sizes[:, [alive]])
            series = {"series": ["observed", "counterfactual"]}
            frames.append(cross({"quantity": [name]}, series, average.labels))
            values.append(by_time.reshape(len(frames[-1]), -1))
            corrections += [record.correction(average)] * 2
        draws = record.draws(np.concatenate(values), SmallSampleCorrection.join(corrections))
        return Estimates(pd.concat(frames), draws, record.display("Survival and hazard", "hazards"))

    def plot_hazards(self, ax: Any = None) -> figures.Figure:
        """Draw the treated's survival and hazard, as observed and without treatment."""
        return self.hazards().plot(ax=ax)


class HazardDiD(Model[HazardResults]):
    """Deaner and Ku's DiD for an outcome that happens once, such as a first job or a death.

    Shares that only grow must converge, so it puts the assumption on the hazards. The effect is on
    the share, as in every other model. Rows may stop at the event (``absorbing=``) or be censored
    (``missing="available"``).

    Parameters
    ----------
    design
        The panel, with two categories of which one is never left.
    hazards
        Whether the treated's hazard would stay ``"proportional"`` to the controls', or keep an
        ``"additive"`` distance from it.

    References
    ----------
    Deaner and Ku, "Causal Duration Analysis with Diff-in-Diff", arXiv:2405.05220.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> data["ever"] = (data["lfs"] == "unemployed").groupby(data["id"]).cummax()
    >>> td.HazardDiD.from_formula("ever ~ treat | id + month", data)
    <DiD on hazards (proportional): 'ever ~ treat | id + month'>
    """

    _results_class = HazardResults
    _suits_one_way = True
    _takes_placebos = True

    def __init__(self, design: PanelDesign, hazards: Hazards = "proportional") -> None:
        super().__init__(design)
        self.hazards = one_of("hazards", hazards, get_args(Hazards))
        _check_one_exit(self.design.panel)
        _check_happens_once(self.design.panel)
        if self.design.panel.paths.cells_vary:
            raise TransitionDiDError(
                "A survival curve needs cells that are fixed within a unit, but some of "
                f"{listing(self.design.panel.names.covariates)} vary. Leave out current()."
            )

    @property
    def _method(self) -> Method:
        link = "ratio" if self.hazards == "proportional" else "difference"
        assumption = (
            f"without treatment, the {link} of the treated's and the controls' hazards would stay "
            "as it was before"
        )
        if self.design.panel.has_cells:
            assumption += ", and is the same in all covariate cells"
        title = f"DiD on hazards ({self.hazards})"
        return Method("hazard", title, assumption, f"{self.hazards.capitalize()} hazards")

    def _estimate(self, setup: Setup) -> Fit:
        panel, event = setup.panel, self.design.panel.moves.event
        _check_earlier_events(panel)
        wanted = with_two_periods(panel, "a hazard", setup.notes)
        estimator = ParallelHazards(
            paths=panel.paths, wanted=wanted, hazards=self.hazards, event=event, times=panel.times
        )
        fit = estimate(Fit(setup, estimator))
        _note_undefined_cells(panel, estimator, setup.notes)
        facts = fit.record.facts | {"Category of the event": panel.categories[event]}
        fit.record = replace(fit.record, event=event, facts=facts)
        return fit


def _note_undefined_cells(panel: Panel, estimator: ParallelHazards, notes: Notes) -> None:
    if undefined := estimator.undefined_cells():
        contrast, cell = undefined[0]
        notes.warn(
            f"A survival curve breaks off in {count(len({c for _, c in undefined}), 'cell')}, "
            f"first {show(panel.cell_label(cell))} for {panel.contrast_label(contrast)}, as nobody "
            "is seen at risk. They are left out of the effects concerned.",
            SupportWarning,
            remedy="Use fewer or coarser covariates.",
            cause=NO_ESTIMATE,
        )


def _check_one_exit(panel: Panel) -> None:
    """Those who left by another way are not at risk, and counting them would fake an effect."""
    exits = panel.exits
    if exits.others:
        raise TransitionDiDError(
            f"HazardDiD needs one way out, but {listing(exits.others)} in {show(exits.column)} is "
            f"never left either, so those units are no longer at risk of {show(exits.event)}. "
            f"{exits.how_to_censor()} The effect is then on the share that would reach "
            f"{show(exits.event)} if nobody left by another way."
        )


def _check_happens_once(panel: Panel) -> None:
    name, moves = panel.names.outcome, panel.moves
    # A first time is of most use for the category in which the fewest units start.
    paths = panel.paths
    starts = np.bincount(paths.states[paths.rows.starts[:-1]], paths.units, paths.n_categories)
    value = panel.categories[int(np.argmin(starts))]
    literal = value if value.lstrip("-").isdigit() else show(value)
    first_time = (
        f"Choose the event among {listing(panel.categories)}. For the first time that it is "
        f"{literal}, use the outcome "
        f"I(({as_term(name)} == {literal}).groupby({as_term(panel.units.name)}).cummax())."
    )
    if len(panel.categories) > 2:
        cause = f"{show(name)} has {len(panel.categories)} categories, such as {show(value)}"
    elif moves.n_returns:
        cause = f"units both enter and leave {show(value)} in {show(name)}"
    else:
        return
    raise TransitionDiDError(
        f"HazardDiD needs one event that happens once, but {cause}. {first_time}"
    )


def _check_earlier_events(panel: Panel) -> None:
    other = advice("Use TransitionIndependence", "Use --models ti")
    if panel.most_periods_before == 1:
        raise TransitionDiDError(
            f"A hazard takes two periods before treatment, and there is only one. {other}."
        )
    moves = panel.moves
    if moves.n_treated_before and not moves.spared:
        return
    who = "No treated unit"
    if moves.n_treated_before:
        who += f" of cohort {listing(panel.periods[g] for g in moves.spared)}"
    message = (
        f"{who} has the event before treatment, so they probably had to survive to be treated, "
        f"and their earlier hazard says nothing. {other}, which compares survivors."
    )
    if panel.options.absorbing:
        message += (
            " If the treatment is a dummy, those whose rows stop before it count as controls: "
            "write it as cohort(first_treat)."
        )
    raise TransitionDiDError(message)
