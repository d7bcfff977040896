"""Rambachan and Roth's (2023) bounds, when trends may differ about as they did before treatment.

If the gap between treated and controls moves in each later period by at most m times its largest
move D(s) before, an average l'b of the effects lies within m c max |D(s)| of its estimate, where
c = sum over periods s of |sum over t >= s of l(t)|. The interval is the union, over s and both
signs, of the ordinary intervals for l'b + m c D(s).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from transition_did.common.arrays import Array
from transition_did.common.checks import Window, finite_numbers, level, show
from transition_did.common.notes import Notes
from transition_did.exceptions import EstimationWarning, InferenceWarning, TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.fit_record import FitRecord
from transition_did.inference.draws import Draws
from transition_did.results.sensitivity import Bounds

_LARGEST_M = 1e6


class _Category(NamedTuple):
    """One category's event study, as the combinations of it that the bounds need."""

    draws: Draws
    average: Array  # (event times,): l
    moves: Array  # (moves and signs, event times): c D(s) and -c D(s)

    def bounds(self, m: float, alpha: float) -> Array:
        """The identified set, then the interval."""
        draws, weights = self.draws, self.average + m * self.moves
        errors = draws.errors / draws.correction.excess
        factor = weights @ (draws.directions * errors[:, None])
        critical = (draws.pointwise(alpha) * draws.correction.excess).max()
        ends = weights @ draws.values[:, 0]
        margin = critical * np.linalg.norm(factor, axis=1)
        margin = margin if draws.n_replicates else np.nan
        return np.array([ends.min(), ends.max(), (ends - margin).min(), (ends + margin).max()])

    def breakdown(self, alpha: float) -> float:
        def distance_from_zero(m: float) -> float:
            _, _, low, high = self.bounds(m, alpha)
            return float(np.maximum(low, -high))

        if not (at_zero := distance_from_zero(0)) > 0:
            return np.nan if np.isnan(at_zero) else 0.0
        if distance_from_zero(_LARGEST_M) > 0:
            return np.inf
        return float(optimize.brentq(distance_from_zero, 0, _LARGEST_M))


class TrendBounds(Bounds):
    """Bounds on the mean of the event study's treated periods, each with the same weight.

    Attributes
    ----------
    breakdown : Series
        By category, the m at which the interval reaches zero: 0 if it does so already.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> results = td.TWFEDiD.from_formula("lfs ~ treat | id + month", data).fit(99)
    >>> list(results.trend_bounds(m=1, window=(-3, 2)).to_frame())
    ['category', 'm', 'lower', 'upper', 'conf_low', 'conf_high']
    """

    _title, _violation = "Trend bounds", "m"

    def __init__(self, record: FitRecord, m: Any, window: Window, alpha: float) -> None:
        remedy = "Use 1 for moves as large as the largest before treatment."
        sizes = list(finite_numbers("m", m, 0, remedy))
        alpha, self._notes = level(alpha), Notes()
        by_time = averages.event_study(record.contrasts, window, None)
        times = by_time.labels["event_time"]
        average, moves = _combinations(times, record.reference)
        study = record.effects(by_time, "Bounds if trends may differ").parts
        observed = by_time.apply(record.shares.observed, record.shares.sizes)[:, :, 0] @ average
        rows, breakdown = [], {}
        for i, (name, k) in enumerate(record.reported.items()):
            of_category = _Category(
                study.draws.take(i * len(times) + np.arange(len(times))), average, moves
            )
            found = np.array([of_category.bounds(size, alpha) for size in sizes])
            rows += [(name, size, *ends) for size, ends in zip(sizes, found, strict=True)]
            breakdown[name] = of_category.breakdown(alpha)
            self._note_limits(name, sizes, found, observed[k], bool(record.resampling.n))
        columns = ["category", "m", "lower", "upper", "conf_low", "conf_high"]
        self.breakdown = pd.Series(breakdown, name="breakdown").rename_axis("category")
        remark = (
            f"The effect is the mean over event times {times[times >= 0][0]} to {times[-1]}. In "
            "each period the gap between treated and controls may move by m times its largest "
            f"move from event time {times[0]} to the base period. At the breakdown value, the "
            f"{100 * (1 - alpha):g}% interval reaches zero."
        )
        display = replace(study.display, notes=tuple(self._notes), remarks=(remark,))
        super().__init__(pd.DataFrame(rows, columns=columns), [self.breakdown], display, alpha)

    def _note_limits(
        self, name: str, sizes: list[float], found: Array, observed: float, has_errors: bool
    ) -> None:
        """A counterfactual share lies in [0, 1], so the effect lies in [observed - 1, observed]."""
        passes = (found[:, 0] < observed - 1) | (found[:, 1] > observed)
        if passes.any():
            self._notes.warn(
                f"From m = {sizes[int(np.argmax(passes))]:g}, the bounds for {show(name)} pass "
                f"what is possible: its share is {observed:.4f}, so the effect lies between "
                f"{observed - 1:.4f} and {observed:.4f}. They are reported as they are.",
                EstimationWarning,
            )
        if np.isnan(found[:, : 4 if has_errors else 2]).any():
            self._notes.warn(
                f"Some event time lacks an estimate or an error for {show(name)}, and so do the "
                "bounds. Leave it out with window=.",
                InferenceWarning,
            )


def _combinations(times: Array, reference: int | None) -> tuple[Array, Array]:
    """l, and the rows c D(s) with both signs, as weights on the event times."""
    assert reference is not None
    if times[0] >= reference or times[-1] < 0:
        raise TransitionDiDError(
            f"Trend bounds need an event time before the base period ({reference}) and a treated "
            f"one, but these run from {times[0]} to {times[-1]}. Widen the window, as in "
            f"window=({reference - 2}, 2), or use sensitivity()."
        )
    if len(missing := np.setdiff1d(np.arange(times[0], times[-1]), times)):
        raise TransitionDiDError(
            f"Trend bounds follow the gap from period to period, and event time {missing[0]} has "
            "no estimate. Choose a window without it."
        )
    average = (times >= 0) / (times >= 0).sum()
    c = np.cumsum(average[::-1])[::-1][times > reference].sum()
    moves = c * np.diff(np.eye(len(times))[times <= reference], axis=0)
    return average, np.vstack([moves, -moves])
