"""The transition models' pre-test: treated against control transition rates."""

from __future__ import annotations

from typing import Any

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.weights import CONTROL, TREATED, Weights
from transition_did.estimators.tally.rate_gaps import RateGaps
from transition_did.fitting import averages
from transition_did.fitting.replay import Fit
from transition_did.inference.estimates import Estimates, cross
from transition_did.inference.pretest import from_null_scores
from transition_did.types.typed_fit import TypedFit


def capped(refitted: Array, held: list[Array]) -> Array:
    """Estimating the types can only lower a score's variance, so any excess over the draws that
    hold the posteriors fixed is noise from refitting near the boundary.
    """
    return np.asarray(np.min([refitted, *held], axis=0))


def transition_differences(fit: Fit) -> Estimates:
    """Lasting types are merged. Their posteriors read the controls' later outcomes but not the
    treated's, so by type the arms would differ even if treatment were random.
    """
    record = fit.record
    fit = fit if fit.n_types > 1 else fit.labelled  # One type has no tilt.
    placebos = [record.contrasts[c] for c in record.placebos]
    gaps = RateGaps.build(fit.tallied.on(placebos).tally)
    types = fit.types if isinstance(fit, TypedFit) else None

    is_merged = types is not None and types.likelihood.has_lasting_types

    def compared(weights: Weights) -> Weights:
        return weights.merged() if is_merged else weights

    def statistic(weights: Weights) -> list[Array]:
        if types is None or types.n_types == 1:
            return [gaps(weights)]
        return [gaps(compared(weights)), gaps(compared(types.held(weights)))]

    values, *with_types_held = fit.replay(statistic)
    sample_weights = compared(fit.sample_weights)
    scores = gaps.scores(fit.panel.sample, sample_weights)
    posterior = sample_weights.by_type[:, :, 0] / sample_weights.of_paths
    keep = np.isfinite(values[..., 0]) & gaps.filled(posterior)

    origins = [record.categories[k] for k in gaps.origin]
    axes: list[dict[str, Any]] = [
        {"origin": origins, "event_time": gaps.event_time},
        {"destination": record.categories},
    ]
    order = ["origin", "destination", "event_time"]
    if types is not None and not is_merged:
        axes.append(fit.type_axis)
        order.append("type")
    labels = cross(*axes)[keep.ravel()]
    average = averages.by_event_time(record.contrasts, record.placebos)
    key = np.searchsorted(np.unique(average.key), labels["event_time"])
    correction = record.correction(average).take(key)
    plain = record.draws(values[keep], correction)
    held = [record.draws(other[keep], correction).deviation for other in with_types_held]
    deviation = capped(plain.deviation, held)
    parts = (np.broadcast_to(part, keep.shape)[keep] for part in scores)
    rates = gaps.levels(sample_weights)[..., 0]
    extra = {"treated": rates[:, TREATED][keep], "control": rates[:, CONTROL][keep]}
    display = record.display("Treated minus control transition rates", "differences", extra=extra)
    return Estimates(labels[order], from_null_scores(plain, deviation, *parts), display)
