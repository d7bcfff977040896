"""Brackets over the cohorts and periods that some fits share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from transition_did.exceptions import TransitionDiDError
from transition_did.fitting import averages
from transition_did.fitting.fit_record import FitRecord
from transition_did.results.base_results import Results
from transition_did.studies.comparison import span_of
from transition_did.studies.lineup import estimated


def shared_bracket(
    records: Sequence[FitRecord], scale: averages.Scale, alpha: float = 0.05
) -> pd.DataFrame:
    shared, frames = set.intersection(*map(estimated, records)), []
    for record in records:
        average = record.average("simple")
        if shared:
            chosen = np.flatnonzero([c.whoever_controls in shared for c in record.contrasts])
            average = averages.Average.of(chosen)
        frames.append(record.effects(average, "ATT", scale).to_frame(alpha))
    return span_of(pd.concat(frames))


def subgroup_brackets(
    fits: Sequence[Results], scale: averages.Scale, alpha: float = 0.05
) -> pd.DataFrame:
    """By subgroup and category. A subgroup that some member cannot estimate has none."""
    found = [fit.analyses.subgroups(fit.record) for fit in fits]
    brackets = {
        label: shared_bracket([records[label] for records in found], scale, alpha)
        for label in found[0]
        if all(label in records for records in found)
    }
    if not brackets:
        raise TransitionDiDError("No subgroup has an estimate from every model of the bracket.")
    return pd.concat(brackets, names=["subgroup"])
