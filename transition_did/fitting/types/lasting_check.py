"""Lasting types against the two models that are right where they fail."""

from __future__ import annotations

import numpy as np

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import count, show
from transition_did.common.notes import Notes, quiet
from transition_did.estimators.estimator import Estimator
from transition_did.estimators.lasting_gap import LastingGap
from transition_did.estimators.matching import HistoryMatching, longest_history
from transition_did.exceptions import EstimationWarning, TransitionDiDError
from transition_did.fitting.fit import Fit, Setup, estimate
from transition_did.inference.draws import Draws

_LEVEL = 0.05


def check_against_rivals(fit: Fit) -> None:
    """Under selection on recent outcomes, many lags and the lasting gap agree, and are right.

    Under selection on a trait they err on opposite sides. So lasting types should lie between the
    two, and the shared draws show whether they lie further out than chance explains.
    """
    setup, record = fit.setup, fit.record
    if not setup.replicates.n:
        return
    paths, wanted = fit.panel.paths, fit.estimator.treated_periods.contrasts
    lags = longest_history(paths, wanted)
    rivals = [
        HistoryMatching(paths=paths, wanted=wanted, lags=lags),
        LastingGap(paths=paths, wanted=wanted, lags=3),
    ]
    try:
        theirs = [_overall(setup, rival) for rival in rivals]
    except TransitionDiDError:
        return
    ours = record.aggregate("simple").record.draws
    scores = np.array([_scores(ours, other) for other in theirs])
    beyond = np.nan_to_num(np.maximum(scores.min(axis=0), -scores.max(axis=0)))
    k = int(np.argmax(beyond))
    if beyond[k] > 1:
        setup.notes.warn(
            f"The effect on {show(list(record.reported)[k])}, {ours.values[k, 0]:.4f}, lies "
            f"outside those of transition independence with {count(lags, 'lag')} "
            f"({theirs[0].values[k, 0]:.4f}) and of the lasting gap ({theirs[1].values[k, 0]:.4f}) "
            "by more than chance. Lasting types are biased when the treated were picked for "
            "several recent outcomes, and this is the sign of it. Report td.study() instead.",
            EstimationWarning,
        )


def _overall(setup: Setup, estimator: Estimator) -> Draws:
    own = Setup(setup.method, setup.panel, setup.replicates, setup.runner, Notes())
    with quiet():
        return estimate(Fit(own, estimator)).record.aggregate("simple").record.draws


def _scores(ours: Draws, theirs: Draws) -> Array:
    """(categories,): each difference over the half-width of its interval."""
    difference = ours.minus(theirs)
    half_width = difference.pointwise(_LEVEL) * difference.errors
    return ratio(difference.values[:, 0], half_width)
