"""What a fit found, as one frozen record that holds nothing about single units."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd

from transition_did.common.arrays import Array
from transition_did.common.checks import Window, count, one_of, show
from transition_did.common.notes import NO_ERROR, Note, Notes, Weight
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.estimator import Shares
from transition_did.exceptions import EstimationWarning, InferenceWarning
from transition_did.fitting import averages
from transition_did.fitting.averages import Average, Kind, Scale
from transition_did.fitting.scales import (
    MEAN,
    MEAN_QUANTITY,
    OTHER_SCALES,
    means_of,
    require_scores,
)
from transition_did.inference.choice import kind_of
from transition_did.inference.draws import Draws
from transition_did.inference.estimates import Display, Estimates, cross
from transition_did.inference.pretest import Pretest, from_t_ratios
from transition_did.inference.replicates import Replicates
from transition_did.inference.small_sample import ArmClusters, Behind, SmallSampleCorrection

_ROUNDING = 1e-13


class Method(NamedTuple):
    """A model in words."""

    key: str  # which also gives it its colour
    title: str
    assumption: str
    brief: str  # the assumption, for a table's footer


class Counts(NamedTuple):
    """Of what a model used."""

    rows: int
    units: int
    treated: int
    clusters: int
    effective_controls: str = ""  # their range over the treated periods, if they are balanced
    lone_clusters: int = 0  # that hold one unit
    static_rows: int = 0  # of the static regression, which may read more than the ATT


class Terms(NamedTuple):
    """What a fit read beside the outcome and the treatment, under the user's names."""

    covariates: tuple[str, ...] = ()
    effects: tuple[str, ...] = ()  # the fixed effects of an imputation
    static_effects: tuple[str, ...] = ()  # and those of the design's static regression
    weights: str = ""
    cluster: str = ""


class Resampling(NamedTuple):
    method: str
    n: int
    seed: int
    fingerprint: str  # of the sample; fits share their draws if they have one, and all is equal
    step: float = 1.0  # see `Analytic`
    in_any_order: bool = False  # see `Draws`

    @property
    def kind(self) -> type[Replicates]:
        return kind_of(self.method)

    def correction(self, behind: Behind) -> SmallSampleCorrection:
        return self.kind.correction(behind, self.step)


class Types(NamedTuple):
    n_types: int
    selection: pd.DataFrame
    optima: pd.DataFrame
    shares: pd.DataFrame
    by_bic: bool = False
    path: pd.DataFrame | None = None  # the overall effects by number of types
    is_path_quick: bool = False  # whether the other numbers had only a quick search
    criterion: str = "bic"  # that chose the number, if ``by_bic``
    lags: int = 0  # zero in an early saved fit
    entropy: float = np.nan
    path_treated: int = 0  # the treated units behind ``path``
    is_quick: bool = False  # whether the fit's own number had only a quick search too


@dataclass(frozen=True)
class FitRecord:
    method: Method
    outcome: str
    outcome_label: str
    categories: tuple[str, ...]
    reported: dict[str, int]
    periods: tuple[Any, ...]
    contrasts: list[Contrast]
    reference: int | None  # the event time that is zero by construction
    shares: Shares
    static: Array | None  # (categories, 1 + draws): the static regression's coefficients
    arms: ArmClusters
    resampling: Resampling
    counts: Counts
    baseline: dict[str, float]  # the treated's shares in the base period
    facts: dict[str, str]
    specification: dict[str, str]
    subgroup_name: str  # empty if there are no subgroups
    still_treated: pd.DataFrame | None
    notes: tuple[Note, ...] = ()
    remarks: tuple[str, ...] = ()
    alerts: tuple[str, ...] = ()
    types: Types | None = None
    placebos: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # for the pre-test
    ineligible: Shares | None = None  # in triple differences
    coefficients: Estimates | None = None  # by category and term, in place of ``static``
    means: dict[str, float] = field(default_factory=dict)  # the shares in all the design's rows
    terms: Terms = field(default_factory=Terms)
    is_stacked: bool = False  # if no one regression gives ``static``, as under balancing
    static_rsquared: dict[str, float] = field(default_factory=dict)  # by category
    event: int = 0  # the category that is never left, in a model of hazards
    scores: tuple[float, ...] = ()  # the number that each category stands for, if they have any
    is_pooled: bool = False  # whether it fits all the untreated rows, and so has no base period
    is_regression: bool = False  # whether the design has a regression's slopes and effects
    is_mean: bool = False  # see `of_the_mean`

    def average(self, kind: Kind, window: Window = None) -> Average:
        return averages.aggregate(self.contrasts, kind, self.periods, window, self.is_zero)

    @cached_property
    def is_zero(self) -> Array:
        """(contrasts,): whether the effect is zero by construction, as in the base period."""
        is_zero = np.array([contrast.period <= contrast.base for contrast in self.contrasts])
        is_zero[self.placebos] = False
        return is_zero

    def aggregate(
        self, kind: Kind, window: Window = None, scale: Scale = "absolute", name: str = "ATT"
    ) -> Estimates:
        average, title = self.average(kind, window), f"{name}, {averages.SUFFIXES[kind]}"
        if window is not None:
            times = [self.contrasts[c].period - self.contrasts[c].cohort for c in average.chosen]
            title += f", event times {min(times)} to {max(times)}"
        return self.effects(average, title, scale)

    def effects(
        self, average: Average, title: str, scale: Scale = "absolute", estimand: str = "att"
    ) -> Estimates:
        if scale == "mean":
            return self.of_the_mean.effects(
                average, f"{title}, on the mean", estimand=f"mean_{estimand}"
            )
        display = self.display(title, reference=self.reference, estimand=estimand)
        display = replace(display, first_treated=average.first_treated)
        effect = average.apply(self.shares.effect, self.shares.sizes)
        if one_of("scale", scale, get_args(Scale)) == "absolute":
            return self.effects_of(effect, average, [], display)

        other = OTHER_SCALES[scale]
        values = other.of(effect, average.apply(self.shares.counterfactual, self.shares.sizes))
        is_lost = np.isnan(values[..., 0]) & np.isfinite(effect[..., 0])
        notes = Notes()
        if is_lost[list(self.reported.values())].any():
            notes.warn(other.if_undefined, EstimationWarning)
        display = replace(
            display,
            title=f"{title}, {other.title}",
            quantity=other.quantity,
            notes=tuple(notes),
            estimand=f"{scale}_{estimand}",
        )
        return self.effects_of(values, average, [], display)

    @cached_property
    def of_the_mean(self) -> FitRecord:
        """The same fit, with the outcome's mean in the place of its categories' shares."""
        if self.is_mean:
            return self
        require_scores(self.outcome, self.categories, bool(self.scores))
        scores = np.array(self.scores)
        return replace(
            self,
            is_mean=True,
            categories=(MEAN,),
            reported={MEAN: 0},
            shares=means_of(self.shares, scores),
            ineligible=self.ineligible and means_of(self.ineligible, scores),
            static=None,
            coefficients=None,
            baseline={MEAN: self._mean_of(self.baseline)},
            means={MEAN: self._mean_of(self.means)} if self.means else {},
        )

    def _mean_of(self, reported: dict[str, float]) -> float:
        """A 0/1 outcome reports only the share of its ones."""
        return float(
            sum(self.scores[self.reported[name]] * share for name, share in reported.items())
        )

    def effects_of(
        self, values: Array, average: Average, axes: Sequence[dict[str, Any]], display: Display
    ) -> Estimates:
        """`label` for effects. One that no replicate moves has no error, rather than one of zero.

        A zero before treatment keeps its zero: it is no effect, and may be so by construction.
        """
        labels, draws = self._labelled(values, average, axes)
        is_post = np.array([self.contrasts[c].is_post for c in average.chosen])
        has_post = np.bincount(np.unique(average.key, return_inverse=True)[1], is_post) > 0
        is_effect = has_post[self._keys(values)] | (np.abs(draws.values[:, 0]) > _ROUNDING)
        if not (is_frozen := is_effect & (draws.errors == 0)).any():
            return Estimates(labels, draws, display)
        notes = Notes(display.notes)
        notes.warn(
            f"No replicate moves {count(int(is_frozen.sum()), 'estimate')} of "
            f"{show(labels['category'][is_frozen].iloc[0])} ({display.title}), as when nobody is "
            "in a category or all clusters agree. The data hold no standard error there.",
            InferenceWarning,
            cause=NO_ERROR,
            weight=Weight.GRAVE,
        )
        return Estimates(
            labels, draws.without_errors(is_frozen), replace(display, notes=tuple(notes))
        )

    @property
    def has_static(self) -> bool:
        return self.static is not None or self.coefficients is not None

    @property
    def by_type_title(self) -> str:
        """Lasting types read only the past of the treated, so their effects blend the types."""
        return "ATT by likely type" if self.method.key == "lasting" else "ATT by type"

    @property
    def static_title(self) -> str:
        return "Stacked regression" if self.is_stacked else "Static TWFE"

    def static_coefficient(self) -> Estimates:
        """The treatment's, for each category."""
        display = self.display(f"{self.static_title} coefficient", estimand="static_twfe")
        if self.coefficients is not None:
            labels, draws = self.coefficients.parts.labels, self.coefficients.parts.draws
            rows = np.flatnonzero(labels["term"] == labels["term"][0])
            return Estimates(labels.loc[rows, ["category"]], draws.take(rows), display)
        assert self.static is not None
        return self.effects_of(self.static[:, None], self.average("simple"), [], display)

    def moderators(self) -> dict[str, Estimates]:
        """The static regression's further coefficients, by term."""
        if self.coefficients is None:
            return {}
        parts, found = self.coefficients.parts, {}
        for term in parts.labels["term"].unique()[1:]:
            rows = np.flatnonzero(parts.labels["term"] == term)
            labels = parts.labels.loc[rows, ["category"]]
            found[term] = Estimates(labels, parts.draws.take(rows), parts.display)
        return found

    def placebo_test(self, null: str, title: str = "") -> Pretest:
        """The sup-t test that the placebos are zero at every event time."""
        plain = self.effects(averages.by_event_time(self.contrasts, self.placebos), title).parts
        return Pretest(Estimates(plain.labels, from_t_ratios(plain.draws), plain.display), null)

    def display(self, title: str, figure: str = "effects", **more: Any) -> Display:
        more = {"model": self.method.key, "quantity": MEAN_QUANTITY * self.is_mean} | more
        return Display(title, figure, outcome=self.outcome_label, alerts=self.alerts, **more)

    def correction(self, average: Average) -> SmallSampleCorrection:
        """One value for each of the scheme's keys."""
        sizes = self.shares.sizes[average.chosen, :, 0].max(axis=1)
        return self.arms.correction(average.chosen, average.key, sizes, self.resampling.correction)

    def draws(self, values: Array, correction: SmallSampleCorrection) -> Draws:
        resampling = self.resampling
        return Draws(
            values, correction, resampling.method, resampling.seed, resampling.in_any_order
        )

    def overall_draws(self, values: Array) -> Draws:
        """Any values (..., 1 + draws), with the overall effect's degrees of freedom."""
        values = values.reshape(-1, values.shape[-1])
        correction = self.correction(self.average("simple"))
        return self.draws(values, correction.take(np.zeros(len(values), dtype=int)))

    def label(
        self,
        values: Array,
        average: Average,
        axes: Sequence[dict[str, Any]],
        display: Display,
        keep: Any = True,
    ) -> Estimates:
        """Label values (categories, keys, *axes, 1 + draws). ``keep`` masks all but the draws."""
        labels, draws = self._labelled(values, average, axes)
        shown = np.broadcast_to(keep, values.shape[:-1])[list(self.reported.values())].ravel()
        if not shown.all():
            labels, draws = labels[shown], draws.take(shown)
        return Estimates(labels, draws, display)

    def _labelled(
        self, values: Array, average: Average, axes: Sequence[dict[str, Any]]
    ) -> tuple[pd.DataFrame, Draws]:
        labels = cross({"category": list(self.reported)}, *average.axes, *axes)
        flat = values[list(self.reported.values())].reshape(len(labels), -1)
        return labels, self.draws(flat, self.correction(average).take(self._keys(values)))

    def _keys(self, values: Array) -> Array:
        """The number of the average's key, for each row of the labels."""
        key = np.arange(values.shape[1]).reshape(-1, *[1] * (values.ndim - 3))
        return np.broadcast_to(key, values.shape[:-1])[list(self.reported.values())].ravel()


def stack(parts: dict[Any, Estimates], name: str, display: Display, at: int = 1) -> Estimates:
    """Estimates from shared draws, one below the other, with their keys as the label ``name``."""
    frames = [part.parts.labels.copy() for part in parts.values()]
    for key, frame in zip(parts, frames, strict=True):
        frame.insert(min(at, frame.shape[1]), name, key)
    labels, spreads = pd.concat(frames), [part.parts.draws for part in parts.values()]
    values = np.concatenate([draws.values for draws in spreads])
    correction = SmallSampleCorrection.join([draws.correction for draws in spreads])
    draws = Draws(values, correction, spreads[0].method, spreads[0].seed, spreads[0].in_any_order)
    order = np.argsort(pd.factorize(labels.iloc[:, 0])[0], kind="stable")
    return Estimates(labels.iloc[order], draws.take(order), display)
