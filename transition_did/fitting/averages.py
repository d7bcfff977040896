"""Average cohort-period effects, with cohort sizes as weights (Callaway and Sant'Anna)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from transition_did.common.arrays import Array, ratio, sum_by
from transition_did.common.checks import Window, limits, one_of, show, whole
from transition_did.common.weights import Weights
from transition_did.design.sample.paths import Contrast
from transition_did.estimators.estimator import Estimator
from transition_did.exceptions import TransitionDiDError

Kind = Literal["simple", "dynamic", "group", "calendar"]
Scale = Literal["absolute", "relative", "log_odds", "mean"]
SUFFIXES = {
    "simple": "overall",
    "dynamic": "by event time",
    "group": "by cohort",
    "calendar": "by period",
}


class Average(NamedTuple):
    chosen: Array  # the contrasts that enter
    key: Array  # those with one key are averaged
    labels: dict[str, Any]  # label columns for the sorted keys; none for a single average
    first_treated: str = ""  # the label of that bin, if the keys are bins

    @classmethod
    def of(cls, chosen: Array) -> Average:
        """One average of all the ``chosen``."""
        return cls(chosen, np.zeros(len(chosen), dtype=int), {})

    def apply(self, values: Array, sizes: Array) -> Array:
        """From (contrasts, categories, ...) to (categories, keys, ...).

        ``sizes`` has the first two axes and the last ones of ``values``.
        """
        sizes = np.expand_dims(sizes, tuple(range(2, 2 + values.ndim - sizes.ndim)))
        values, sizes = values[self.chosen], sizes[self.chosen]
        keys, row = np.unique(self.key, return_inverse=True)
        weight = ratio(sizes, sum_by(row, sizes, len(keys))[row])
        weighted = np.where(weight == 0, 0.0, weight * values)
        return sum_by(row, weighted, len(keys)).swapaxes(0, 1)

    @property
    def axes(self) -> list[dict[str, Any]]:
        return [self.labels] if self.labels else []


def _columns(contrasts: Sequence[Contrast]) -> tuple[Array, Array]:
    return np.array([c.cohort for c in contrasts]), np.array([c.period for c in contrasts])


def _dated(contrasts: Sequence[Contrast], chosen: Array) -> Array:
    """Those of the ``chosen`` that have a cohort and an event time."""
    dated = chosen[np.array([contrasts[c].is_dated for c in chosen], dtype=bool)]
    if not len(dated):
        raise TransitionDiDError(
            "These effects are all of spells whose start is not seen, which have no cohort or "
            "event time. Use att, or aggregate('calendar')."
        )
    return dated


def aggregate(
    contrasts: Sequence[Contrast],
    kind: Kind,
    periods: Sequence[Any],
    window: Window = None,
    is_zero: Array | None = None,
) -> Average:
    """An average over the treated periods, or over the event times of a window."""
    one_of("aggregation", kind, get_args(Kind))
    cohort, period = _columns(contrasts)
    chosen = _within(period - cohort, window, is_zero)
    if window is not None or kind in ("dynamic", "group"):
        chosen = _dated(contrasts, chosen)
    if kind == "simple":
        return Average.of(chosen)
    if kind == "dynamic":
        return by_event_time(contrasts, chosen)
    name, key = ("cohort", cohort[chosen]) if kind == "group" else ("period", period[chosen])
    return Average(chosen, key, {name: [periods[t] for t in np.unique(key)]})


def overall_effect(estimator: Estimator, weights: Weights) -> Array:
    """(categories, draws)."""
    shares = estimator(weights)
    return aggregate(estimator.contrasts, "simple", ()).apply(shares.effect, shares.sizes)[:, 0]


def _within(event_time: Array, window: Window, is_zero: Array | None) -> Array:
    """The contrasts of a window that lies after the start of treatment, or wholly before it.

    Those that are zero by construction would dilute the average, so they count only if all are.
    """
    low, high = limits(window)
    if window is None or not np.iterable(window) or (low == -np.inf and high >= 0):
        low = 0
    if low < 0 <= high:
        raise TransitionDiDError(
            f"The window {window} would average periods before treatment with treated ones. Split "
            "it at the start, as in (-3, -1) and (0, 5)."
        )
    chosen = np.flatnonzero((event_time >= low) & (event_time <= high))
    if not len(chosen) and window is not None:
        raise _holds_nothing(window, event_time)
    return chosen if is_zero is None or is_zero[chosen].all() else chosen[~is_zero[chosen]]


def binned(contrasts: Sequence[Contrast], among: Array, bins: Any, is_zero: Array) -> Average:
    """One average for each bin of event times, over the contrasts ``among``."""
    is_pair = (
        [isinstance(span, tuple | list) for span in bins] if isinstance(bins, tuple | list) else []
    )
    if not is_pair or not all(is_pair):
        raise TransitionDiDError(
            f"bins must be a list of (first, last), such as [(-6, -2), (0, 5)], not {show(bins)}."
        )
    cohort, period = _columns(contrasts)
    event_time = (period - cohort)[among]
    members = [_within(event_time, span, is_zero[among]) for span in bins]
    members.sort(key=lambda rows: event_time[rows].min())
    spans = [(int(event_time[rows].min()), int(event_time[rows].max())) for rows in members]
    names = [f"{first} to {last}" if first < last else str(first) for first, last in spans]
    if len(set(names)) < len(names):
        raise TransitionDiDError(f"Two of the bins {show(bins)} are alike. Give each once.")
    key = np.repeat(np.arange(len(members)), [len(rows) for rows in members])
    treated = (name for name, (first, _) in zip(names, spans, strict=True) if first >= 0)
    return Average(among[np.concatenate(members)], key, {"event_time": names}, next(treated, ""))


def _holds_nothing(window: Window, event_time: Array) -> TransitionDiDError:
    return TransitionDiDError(
        f"window={window} holds no event time: they run from {event_time.min()} to "
        f"{event_time.max()}. Give it as (first, last)."
    )


def each_contrast(contrasts: Sequence[Contrast], periods: Sequence[Any]) -> Average:
    cohort, period = ([periods[t] for t in column] for column in _columns(contrasts))
    every = np.arange(len(contrasts))
    return Average(every, every, {"cohort": cohort, "period": period})


def by_event_time(contrasts: Sequence[Contrast], chosen: Array) -> Average:
    cohort, period = _columns(contrasts)
    key = (period - cohort)[chosen]
    return Average(chosen, key, {"event_time": np.unique(key)})


def event_study(contrasts: Sequence[Contrast], window: Window, balance_e: int | None) -> Average:
    """Averages by event time, before and after treatment."""
    cohort, period = _columns(contrasts)
    event_time = period - cohort
    low, high = limits(window)
    keep = (event_time >= low) & (event_time <= high)
    if balance_e is not None:
        within = (event_time >= 0) & (event_time <= whole("balance_e", balance_e))
        followed = np.bincount(cohort, within)[cohort] == balance_e + 1
        if not followed.any():
            raise TransitionDiDError(
                f"No cohort has an effect at every event time from 0 to balance_e={balance_e}; "
                f"the longest is followed to {event_time.max()}. Lower balance_e."
            )
        keep &= followed & (event_time <= balance_e)
    if not keep.any():
        raise _holds_nothing(window, event_time)
    return by_event_time(contrasts, _dated(contrasts, np.flatnonzero(keep)))


def inside(event_time: Array, window: Window) -> Array:
    """The places of the event times that a window holds."""
    low, high = limits(window)
    places = np.flatnonzero((event_time >= low) & (event_time <= high))
    if not len(places):
        raise _holds_nothing(window, event_time)
    return places
