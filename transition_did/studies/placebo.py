"""How each method fares on the user's own controls, under each kind of selection."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import count, known_keywords, show, whole
from transition_did.common.notes import Notes, advice, quiet
from transition_did.common.parallel import Progress, Runner, through_joblib
from transition_did.exceptions import EstimationWarning, TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.fit_record import FitRecord
from transition_did.inference.choice import Seed, as_seed, make_replicates
from transition_did.inference.estimates import cross
from transition_did.inference.replicates import Inference
from transition_did.models.did import TWFEDiD
from transition_did.models.gap import LastingGapATT
from transition_did.models.panel_design import PanelDesign
from transition_did.models.transition import TransitionIndependence
from transition_did.report import figures
from transition_did.report.labels import choose
from transition_did.report.tables.summary import ShownAsSummary, Summary, facts_table, frame_table
from transition_did.studies.lineup import checked_models
from transition_did.studies.placebo_samples import RULES, PlaceboSampler, Plan

Models = Mapping[str, Callable[[PanelDesign], Any]]
_DEFAULT_MODELS: Models = {
    "DiD": TWFEDiD,
    "TI": TransitionIndependence,
    "TI, all lags": partial(TransitionIndependence, lags="all"),
    "Lasting gap": LastingGapATT,
}
_SAMPLES_PER_TASK = 10
_POOR_MATCH = 3  # times the distance that chance gives


@known_keywords
def placebo_study(
    design: PanelDesign,
    models: Models | None = None,
    n_samples: int = 200,
    seed: Seed = 0,
    *,
    n_boot: int = 99,
    inference: Inference = "auto",
    n_jobs: int | None = -1,
    progress: Progress = "auto",
) -> PlaceboStudy:
    """Give the never-treated units fictitious treatments, and see which methods find an effect.

    The controls' first periods are hidden. Each sample treats some of the controls: at ``random``,
    on their ``lasting`` record in the hidden periods, on their ``state`` in the base period, on
    their ``recent`` three periods, or on a ``permanent`` record that takes in hidden last periods.

    Parameters
    ----------
    design
        The real panel.
    models
        Names, and functions from a design to a model. By default DiD, the lasting gap, and
        transition independence with one lag and with all. A model with types is slow.
    n_samples
        The number of samples for each rule.
    seed, n_boot, inference, n_jobs, progress
        As in `TransitionIndependence.fit`, except that jobs are processes by default.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> design = td.PanelDesign.from_formula("lfs ~ treat | id + month", data)
    >>> list(td.placebo_study(design, n_samples=2, n_jobs=1).to_frame())
    ['rule', 'method', 'category', 'bias', 'rmse', 'coverage']
    """
    models = _checked(design, _DEFAULT_MODELS if models is None else models)
    n_samples = whole("n_samples", n_samples, 2)
    seed = as_seed(seed)
    runner = Runner(n_jobs, progress)
    sampler = PlaceboSampler.of(design.panel)
    real = {name: _real_fit(make(design), seed, n_jobs) for name, make in models.items()}
    plan = sampler.plan()
    make_replicates(sampler.controls, inference, n_boot, seed)  # Refuse bad options at once.
    options = {"n_boot": n_boot, "inference": inference}
    tasks = []
    for rule, chance in plan.chances.items():
        keys = [(seed, RULES.index(rule), number) for number in range(n_samples)]
        starts = range(0, n_samples, _SAMPLES_PER_TASK)
        tasks += [
            (chance, sampler.hidden_last(rule), keys[i : i + _SAMPLES_PER_TASK]) for i in starts
        ]
    parts = []
    with runner.bar("Placebo samples", len(plan.chances) * n_samples) as bar:
        for part in through_joblib(partial(_errors, sampler, models, options), tasks, n_jobs):
            parts.append(part)
            bar.update(len(part))
    outcomes = np.concatenate(parts).reshape(len(plan.chances), n_samples, *parts[0].shape[1:])
    return PlaceboStudy(sampler, plan, outcomes, real)


def _checked(design: PanelDesign, models: Models) -> Models:
    if not isinstance(design, PanelDesign):
        raise TransitionDiDError(
            f"placebo_study takes a PanelDesign, not a {type(design).__name__}. Build one with "
            "td.PanelDesign.from_formula."
        )
    return checked_models(design, models)


def _real_fit(model: Any, seed: int, n_jobs: int | None) -> FitRecord:
    with quiet():
        record: FitRecord = model.fit(0, seed, n_jobs, False).record
    return record


def _real_estimate(record: FitRecord, sampler: PlaceboSampler) -> Array:
    """The real overall effects, over as many treated periods as the placebos have."""
    chosen = averages.event_study(record.contrasts, (0, sampler.n_post - 1), None).chosen
    average = averages.Average.of(chosen)
    return np.asarray(record.effects(average, "").params)


def _errors(
    sampler: PlaceboSampler,
    models: Models,
    options: dict[str, Any],
    task: tuple[Array, int, list[Any]],
) -> Array:
    """(samples, models, 2, categories): the estimate, and whether its interval covers zero."""
    chances, hidden_last, keys = task
    found = np.full((len(keys), len(models), 2, len(sampler.panel.reported)), np.nan)
    with quiet():
        for outcome, key in zip(found, keys, strict=True):
            rng = np.random.default_rng(key)
            seed = int(rng.integers(2**63))
            try:
                design = PanelDesign(sampler.draw(chances, rng, hidden_last))
            except TransitionDiDError:
                continue
            for row, make in zip(outcome, models.values(), strict=True):
                try:
                    overall = (
                        make(design).fit(seed=seed, n_jobs=1, progress=False, **options).aggregate()
                    )
                except TransitionDiDError:
                    continue  # The study counts these.
                low, high = overall.conf_int().to_numpy().T
                row[:] = overall.params, np.where(np.isnan(low), np.nan, (low <= 0) & (high >= 0))
    return found


def _cautions(closest: str, distance: Mapping[str, float], noise: float, plan: Plan) -> list[str]:
    """Reasons to doubt the closest rule."""
    cautions = [
        f"The rule {show(rule)} reaches only {reach:.0%} of the real gap in the base period, so it "
        "understates the biases. It is kept because its gaps have the closest shape."
        for rule, reach in plan.weakened.items()
    ]
    if distance[closest] > min(distance.values()):
        cautions.append("Chance explains the real gaps, so 'random' counts as the closest rule.")
    if distance[closest] > _POOR_MATCH * noise:
        cautions.append(
            f"Even the closest rule is {distance[closest] / noise:.0f} times as far from the real "
            "gaps as chance would explain."
        )
    if closest in ("lasting", "permanent") and {"lasting", "permanent"} <= set(distance):
        cautions.append(
            "The gaps before treatment can hardly tell 'lasting', a trait that fades, from "
            "'permanent', and the two favour different methods. Read both."
        )
    if closest == "recent":
        study = advice("td.study()", "the study command")
        cautions.append(
            "Selection on both a lasting trait and the base state also looks like 'recent', and "
            f"then all lags are biased. Report the bracket of {study}."
        )
    return cautions


class PlaceboStudy(ShownAsSummary):
    """The outcome of `placebo_study`. Every true effect in it is zero.

    Attributes
    ----------
    closest_rule : str
        The rule whose gaps between treated and controls before treatment lie nearest the real
        ones. It is a guide, not a test.
    omitted : dict
        The rules that were left out, each with the reason.
    """

    def __init__(
        self,
        sampler: PlaceboSampler,
        plan: Plan,
        outcomes: Array,
        real: Mapping[str, FitRecord],
    ) -> None:
        panel, methods, self._notes = sampler.panel, list(real), Notes()
        self._looks = {name: record.method.key for name, record in real.items()}
        self.omitted = plan.omitted
        gaps = {rule: sampler.gaps(p) for rule, p in plan.chances.items()}
        distance = {rule: sampler.distance(gap) for rule, gap in gaps.items()}
        is_chance = distance["random"] < 2 * sampler.noise
        self.closest_rule = "random" if is_chance else min(distance, key=distance.__getitem__)
        if self.closest_rule == "random" and not is_chance:
            self._notes.warn(
                "The real groups differ by more than chance, and no rule reproduces how. Do not "
                "read the closest rule as reassuring.",
                EstimationWarning,
            )
        self._cautions = _cautions(self.closest_rule, distance, sampler.noise, plan)
        units = sampler.controls.paths.units
        sizes = {rule: units @ p for rule, p in plan.chances.items()}

        category = {"category": list(panel.reported)}
        rows = list(panel.reported.values())
        before = {"event_time": np.arange(-sampler.n_pre, 0) - panel.options.anticipation}
        scaled = map(sampler.scaled, gaps.values())
        every_gap = np.array([sampler.real_gaps, *scaled])[:, :, rows].swapaxes(1, 2)
        self._gaps = cross({"rule": ["real", *gaps]}, category, before).assign(
            gap=every_gap.ravel()
        )
        estimates = np.concatenate([_real_estimate(record, sampler) for record in real.values()])
        self._real = cross({"method": methods}, category).assign(estimate=estimates)

        labels = cross({"rule": list(gaps)}, {"method": methods}, category)
        by_label = outcomes.transpose(3, 0, 2, 4, 1).reshape(2, len(labels), -1)
        error, covers = map(pd.DataFrame, by_label)
        self._frame = labels.assign(
            bias=error.mean(axis=1),
            rmse=(error**2).mean(axis=1) ** 0.5,
            coverage=covers.mean(axis=1),
        )
        self._note_failures(error, labels["method"])
        self._alerts = panel.alerts
        periods = f"{sampler.hidden} hidden, {sampler.n_pre} before, {sampler.n_post} after"
        if "permanent" in gaps:
            periods += f"; 'permanent' hides the last {sampler.hidden_last('permanent')}"
        self._facts = {
            "Formula": panel.names.formula,
            "Controls": f"{sampler.controls.n_units:,} never treated",
            "Treated, one by one": ", ".join(f"{rule} {n:,.0f}" for rule, n in sizes.items()),
            "Periods": periods,
            "Samples": f"{error.shape[1]:,} for each rule",
            "Closest rule": self.closest_rule,
            "Distances": ", ".join(f"{rule} {gap:.3f}" for rule, gap in distance.items()),
        }

    def _note_failures(self, error: pd.DataFrame, methods: pd.Series) -> None:
        for method, n_failed in error.isna().sum(axis=1).groupby(methods).max().items():
            if n_failed:
                self._notes.warn(
                    f"{show(method)} gave no estimate in up to {count(n_failed, 'sample')} of a "
                    f"rule's {error.shape[1]:,}. Its figures come from the others.",
                    EstimationWarning,
                )

    def to_frame(self) -> pd.DataFrame:
        """Each method's ``bias``, ``rmse`` and ``coverage`` at 95%, by rule and category."""
        return self._frame.copy()

    def summary(self, category: str | None = None) -> Summary:
        """The set-up and the closest rule, the errors, and the real estimates."""
        errors, real = choose(self._frame, category), choose(self._real, category)
        coverage = ["" if np.isnan(share) else f"{share:.1%}" for share in errors["coverage"]]
        tables = [
            facts_table("Placebo study", self._facts),
            frame_table(
                "Errors where the true effect is zero", errors.assign(coverage=coverage), 3
            ),
            frame_table("Real estimates over as many periods", real, 2),
        ]
        notes = [
            "A distance is the root mean square difference between the real pre-treatment gaps and "
            "a rule's, scaled to match in the base period. The closest rule is a guide, not a "
            "test.",
            *self._cautions,
            *(f"The rule {show(rule)} is left out: {why}." for rule, why in self.omitted.items()),
        ]
        return Summary(tables, warnings=self._notes, notes=notes, alerts=self._alerts)

    def plot(self, category: str | None = None, ax: Any = None) -> figures.Figure:
        """Draw the gaps that the verdict compares, and the biases, of one category."""
        name = self._frame["category"].iloc[0] if category is None else category
        gaps, errors = (choose(frame, name) for frame in (self._gaps, self._frame))
        return figures.placebo(gaps, errors, figures.Style(ax, looks=self._looks))
