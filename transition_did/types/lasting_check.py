"""Lasting types against the two models that are right where they fail."""

from __future__ import annotations

import numpy as np

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import count, points, show
from transition_did.common.notes import Notes, advice, quiet
from transition_did.estimators.estimator import Estimator
from transition_did.estimators.tally.lasting_gap import LastingGap
from transition_did.estimators.tally.matching import HistoryMatching, longest_history
from transition_did.exceptions import EstimationWarning, TransitionDiDError
from transition_did.fitting.fit import estimate
from transition_did.fitting.replay import Fit, Setup
from transition_did.inference.draws import Draws

_LEVEL = 0.05


def check_against_rivals(fit: Fit) -> None:
    """Under selection on recent outcomes, many lags and the lasting gap agree, and are right.

    Under selection on a trait they part, and the truth lies between them or near one. So lasting
    types should lie between the two, and the shared draws show whether they lie further out than
    chance explains.
    """
    setup, record = fit.setup, fit.record
    if not setup.replicates.n:
        return
    paths, wanted = fit.panel.paths, fit.tallied.treated_periods.contrasts
    lags = longest_history(paths, wanted)
    rivals = [HistoryMatching.of(fit.panel, lags, wanted), LastingGap.of(fit.panel, 3, wanted)]
    try:
        matched, gap = (_overall(setup, rival) for rival in rivals)
    except TransitionDiDError:
        return
    ours = record.aggregate("simple").parts.draws
    beyond = _beyond(ours, matched, gap)
    k = int(np.argmax(beyond))
    if beyond[k] > 1:
        study = advice("td.study()", "the study command")
        setup.notes.warn(
            f"The effect on {show(list(record.reported)[k])}, {points(ours.values[k, 0])} points, "
            f"lies outside those of transition independence with {count(lags, 'lag')} "
            f"({points(matched.values[k, 0])}) and of the lasting gap ({points(gap.values[k, 0])}) "
            "by more than chance, as when the treated were picked for several recent outcomes.",
            EstimationWarning,
            remedy=f"Report {study} instead.",
            cause="lasting types beyond their rivals",
        )


def _beyond(ours: Draws, matched: Draws, gap: Draws) -> Array:
    """(categories,): how far an effect lies outside the rivals', where chance explains up to 1.

    Rivals that agree estimate one number, so the test is against matching, the more precise.
    """
    from_matched, from_gap = _scores(ours, matched), _scores(ours, gap)
    is_outside = from_matched * from_gap > 0
    rivals_agree = np.abs(_scores(matched, gap)) <= 1
    from_both = np.minimum(np.abs(from_matched), np.abs(from_gap))
    distance = np.where(rivals_agree, np.abs(from_matched), from_both)
    return np.where(is_outside, distance, 0.0)


def _overall(setup: Setup, estimator: Estimator) -> Draws:
    without_notes = Setup(setup.method, setup.panel, setup.replicates, setup.runner, Notes())
    with quiet():
        return estimate(Fit(without_notes, estimator)).record.aggregate("simple").parts.draws


def _scores(ours: Draws, theirs: Draws) -> Array:
    """(categories,): each difference over the half-width of its interval."""
    difference = ours.minus(theirs)
    n_tests = max(len(ours.values) - 1, 1)  # The effects on all categories sum to zero.
    half_width = difference.pointwise(_LEVEL / n_tests) * difference.errors
    return ratio(difference.values[:, 0], half_width)
