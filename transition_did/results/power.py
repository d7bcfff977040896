"""What a pre-test could detect (Roth 2022).

If the gap in one category drifts by a constant slope, and is zero in the base period, its placebos
have the mean slope * d, where d is the distance from the base. The other categories make room in
proportion to their shares. `Results.pretest` rejects when the largest t-ratio of any category
leaves its band, so its power is the share of normal draws about those means in which one does.
"""

from __future__ import annotations

import numbers

import numpy as np
import pandas as pd
from scipy import optimize, special

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import show
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.fit_record import FitRecord
from transition_did.inference.draws import ScoreDraws

_LEVEL = 0.05
_DRAWS = 4_000


def detectable_drift(record: FitRecord, test: ScoreDraws, power: float) -> pd.DataFrame:
    """``test`` holds the placebos, by category and event time."""
    if not isinstance(power, numbers.Real) or not _LEVEL < power < 1:
        raise TransitionDiDError(
            f"power must lie between {_LEVEL} and 1, not {show(power)}. Use 0.8 for 80%."
        )
    assert record.reference is not None
    by_time = averages.by_event_time(record.contrasts, record.placebos)
    distance = by_time.labels["event_time"] - record.reference
    drifts = [np.outer(moves, distance).ravel() for moves in _moves_of_all(record)]
    slopes = _slopes(test, drifts, power)
    since_base = np.array([contrast.period - contrast.base for contrast in record.contrasts])
    sizes = record.shares.sizes[..., :1] * np.ones((len(record.categories), 1))
    horizon = record.average("simple").apply(since_base[:, None, None] * np.ones_like(sizes), sizes)
    bias = np.array(slopes) * horizon[list(record.reported.values()), 0, 0]
    index = pd.Index(list(record.reported), name="category")
    return pd.DataFrame({"slope": slopes, "bias": bias}, index)


def _moves_of_all(record: FitRecord) -> Array:
    """(categories, categories): how all move when the one in the row gains one."""
    shares = np.array(list(record.baseline.values()))
    moves = -ratio(shares[None, :], 1 - shares[:, None], 0.0)
    np.fill_diagonal(moves, 1)
    return moves


def _slopes(test: ScoreDraws, drifts: list[Array], power: float) -> list[float]:
    """NaN for a category in which no placebo has an error."""
    tested = np.flatnonzero(np.isfinite(test.scores))
    if not len(tested):
        return [np.nan] * len(drifts)
    largest_score = test.uniform(_LEVEL, tested)[0]
    critical = -special.stdtrit(test.t_df[tested], special.ndtr(-largest_score))
    factor = test.correlation_factor(tested)
    noise = factor @ np.random.default_rng(0).standard_normal((factor.shape[1], _DRAWS))
    noise /= critical[:, None]

    def slope_of(drift: Array) -> float:
        shift = (drift[tested] / test.t_errors[tested] / critical)[:, None]

        def missing_power(slope: float) -> float:
            return power - np.mean(np.abs(noise + slope * shift).max(axis=0) > 1)

        if not shift.any():
            return np.nan
        if missing_power(0) <= 0:
            return 0.0
        certain = (1 + np.abs(noise).max()) / np.abs(shift).max()
        return float(optimize.brentq(missing_power, 0, 2 * certain, rtol=1e-4))

    return [slope_of(drift) for drift in drifts]
