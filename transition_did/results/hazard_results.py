"""The results of DiD on hazards."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.arrays import ratio
from transition_did.fitting import averages
from transition_did.inference.estimates import Estimates, cross
from transition_did.inference.small_sample import SmallSampleCorrection
from transition_did.report import figures
from transition_did.results.base_results import Results


class HazardResults(Results):
    """The results of `HazardDiD`. The first period and the base are zero by design."""

    _null = "the hazards keep their relation before treatment"
    _untestable = "three periods before treatment, and no cohort has them. Add earlier periods"

    def hazards(self) -> Estimates:
        """By event time, the treated's share that survives, and their chance of the event.

        Each is ``observed`` and ``counterfactual``. Cohorts are weighted as in the event study.
        """
        record, shares = self.record, self.record.shares
        alive = 1 - record.event
        survival = np.stack([shares.observed[:, alive], shares.counterfactual[:, alive]], axis=1)
        place = {(c.cohort, c.period): i for i, c in enumerate(record.contrasts)}
        before = np.array([place.get((c.cohort, c.period - 1), -1) for c in record.contrasts])
        hazard = 1 - ratio(survival, survival[before])
        has_hazard = (before >= 0) & np.isfinite(hazard[..., 0]).all(axis=1)

        frames, values, corrections = [], [], []
        quantities = {
            "survival": (survival, np.ones(len(before), bool)),
            "hazard": (hazard, has_hazard),
        }
        for name, (quantity, exists) in quantities.items():
            average = averages.by_event_time(record.contrasts, np.flatnonzero(exists))
            by_time = average.apply(quantity, shares.sizes[:, [alive]])
            series = {"series": ["observed", "counterfactual"]}
            frames.append(cross({"quantity": [name]}, series, average.labels))
            values.append(by_time.reshape(len(frames[-1]), -1))
            corrections += [record.correction(average)] * 2
        draws = record.draws(np.concatenate(values), SmallSampleCorrection.join(corrections))
        return Estimates(pd.concat(frames), draws, record.display("Survival and hazard", "hazards"))

    def plot_hazards(self, ax: Any = None) -> figures.Figure:
        """Draw the treated's survival and hazard, as observed and without treatment."""
        return self.hazards().plot(ax=ax)
