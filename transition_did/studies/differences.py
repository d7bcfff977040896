"""The difference between two fits' effects, and whether their draws allow one."""

from __future__ import annotations

import numpy as np

from transition_did.common.checks import show
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.fit_record import FitRecord
from transition_did.inference.estimates import Estimates


def difference(first: Estimates, second: Estimates) -> Estimates:
    """On the rows that both have."""
    at = second.parts.index.get_indexer(first.parts.index)
    shared = np.flatnonzero(at >= 0)
    ours, theirs = first.parts.draws.take(shared), second.parts.draws.take(at[shared])
    return Estimates(first.parts.labels.iloc[shared], ours.minus(theirs), first.parts.display)


def check_alike(name: str, record: FitRecord, reference: str, base: FitRecord) -> None:
    ours, theirs = record.resampling, base.resampling
    is_random = ours.kind.is_random
    causes = {
        f"different inference ({ours.method} and {theirs.method})": ours.method != theirs.method,
        "different samples, weights or clusters": not is_random and ours.n != theirs.n,
        "different outcomes": record.reported != base.reported,
        f"different seeds ({ours.seed} and {theirs.seed})": is_random and ours.seed != theirs.seed,
        f"different n_boot ({ours.n} and {theirs.n})": ours.n != theirs.n,
        "no draws": not ours.n,
    }
    if cause := next((cause for cause, holds in causes.items() if holds), None):
        raise not_shared(name, reference, cause)


def not_shared(name: str, reference: str, cause: str) -> TransitionDiDError:
    return TransitionDiDError(
        f"{show(name)} and {show(reference)} do not share bootstrap draws: they have {cause}. "
        "Fit both on the same units, with the same inference, seed and positive n_boot."
    )
