"""What a pre-test could detect (Roth 2022).

If the gap drifts by a constant slope, and is zero in the base period, the placebos have the mean
slope * d, where d is the distance from the base. One category's Wald statistic is then noncentral
chi-squared, with the noncentrality slope^2 d' V^-1 d.
"""

from __future__ import annotations

import numbers

import numpy as np
import pandas as pd
from scipy import special

from transition_did.common.checks import show
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.fit_record import FitRecord
from transition_did.inference.draws import Draws

_LEVEL = 0.05


def detectable_drift(record: FitRecord, power: float) -> pd.DataFrame:
    if not isinstance(power, numbers.Real) or not _LEVEL < power < 1:
        raise TransitionDiDError(
            f"power must lie between {_LEVEL} and 1, not {show(power)}. Use 0.8 for 80%."
        )
    assert record.reference is not None
    by_time = averages.by_event_time(record.contrasts, record.placebos)
    placebos = record.effects(by_time, "Placebos").parts.draws
    distance = by_time.labels["event_time"] - record.reference
    slopes = [
        _slope(placebos.take(i * len(distance) + np.arange(len(distance))), distance, power)
        for i in range(len(record.reported))
    ]
    since_base = np.array([contrast.period - contrast.base for contrast in record.contrasts])
    sizes = record.shares.sizes[..., :1] * np.ones((len(record.categories), 1))
    horizon = record.average("simple").apply(since_base[:, None, None] * np.ones_like(sizes), sizes)
    bias = np.array(slopes) * horizon[list(record.reported.values()), 0, 0]
    index = pd.Index(list(record.reported), name="category")
    return pd.DataFrame({"slope": slopes, "bias": bias}, index)


def _slope(placebos: Draws, distance: np.ndarray, power: float) -> float:
    """NaN where no placebo has an error, or the clusters are too few for their covariance."""
    errors = placebos.errors / placebos.correction.excess
    tested = np.flatnonzero(errors > 0)
    correlation = placebos.directions[tested] @ placebos.directions[tested].T
    if not len(tested) or np.linalg.matrix_rank(correlation, 1e-10) < len(tested):
        return np.nan
    scaled = distance[tested] / errors[tested]
    critical = special.chdtri(len(tested), _LEVEL)
    noncentrality = special.chndtrinc(critical, len(tested), 1 - power)
    return float(np.sqrt(noncentrality / (scaled @ np.linalg.solve(correlation, scaled))))
