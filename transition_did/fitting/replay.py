"""An estimator on a panel, which can evaluate any statistic on its replicates again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from transition_did.common.arrays import Array
from transition_did.common.notes import Notes
from transition_did.common.parallel import Runner
from transition_did.common.weights import Weights
from transition_did.design.sample.panel import Panel
from transition_did.estimators.estimator import Estimator, Shares
from transition_did.estimators.tally.tally_estimator import TallyEstimator
from transition_did.exceptions import TransitionDiDError
from transition_did.fitting.clusters import find_arms
from transition_did.fitting.fit_record import FitRecord, Method
from transition_did.inference.influence import Statistic
from transition_did.inference.replicates import Replicates
from transition_did.inference.small_sample import ArmClusters


@dataclass(frozen=True)
class Setup:
    """One call of ``fit``: the model, the data, the replicates, and the warnings so far."""

    method: Method
    panel: Panel
    replicates: Replicates
    runner: Runner
    notes: Notes


@dataclass(eq=False)
class Fit:
    """An estimator on a panel. Draws are replayed when needed, not stored."""

    setup: Setup
    estimator: Estimator
    record: FitRecord = field(default=cast(FitRecord, None), kw_only=True)  # set by `estimate`
    effective_controls: str = field(default="", init=False)  # set by `check`

    @property
    def panel(self) -> Panel:
        return self.setup.panel

    @property
    def tallied(self) -> TallyEstimator:
        """For the analyses that read who is compared with whom."""
        tallied: TallyEstimator | None = self.estimator.tallied
        if tallied is None:
            raise TransitionDiDError(
                f"{self.setup.method.title} matches no treated unit with controls of its own, so "
                "there is no comparison to describe. Use event_study() and pretest()."
            )
        return tallied

    @property
    def n_types(self) -> int:
        return 1

    @property
    def type_axis(self) -> dict[str, Any]:
        return {"type": list(range(1, self.n_types + 1))}

    @property
    def labelled(self) -> Self:
        """The fit whose draws keep the fit's own types, for results that are given by type."""
        return self

    @cached_property
    def sample_weights(self) -> Weights:
        return self.setup.replicates.weights(range(1))

    @cached_property
    def arms(self) -> ArmClusters:
        contrasts, arms = self.estimator.contrasts, self.estimator.arm_paths()
        return find_arms(self.panel.sample, contrasts, arms, self.setup.replicates)

    def on(self, replicates: Replicates) -> Self:
        """The same fit, to be replayed on other replicates."""
        return replace(self, setup=replace(self.setup, replicates=replicates))

    def placebos_alone(self) -> Fit:
        """The same fit, to be replayed on only the contrasts that the pre-test reads."""
        if not isinstance(self.estimator, TallyEstimator):
            return self
        record, chosen = self.record, self.record.placebos
        contrasts = [record.contrasts[c] for c in chosen]
        of_placebos = replace(
            record,
            contrasts=contrasts,
            shares=Shares(*(part[chosen] for part in record.shares)),
            arms=record.arms.take(chosen),
            placebos=np.arange(len(chosen)),
        )
        return replace(self, estimator=self.estimator.only(contrasts), record=of_placebos)

    def without_draws(self) -> Self:
        return self.on(replace(self.setup.replicates, n=0))

    def noted(self) -> Fit:
        """Bring the record's warnings up to date."""
        notes = self.setup.notes
        self.record = replace(self.record, notes=tuple(notes), remarks=tuple(notes.remarks))
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "sample_weights"}

    def shares(self, statistic: Callable[[Weights], Shares]) -> Shares:
        """`replay` for the treated's two sets of shares."""
        shares = Shares(*self.replay(statistic))
        if not self.setup.replicates.holds_treated_fixed:
            return shares
        observed = np.broadcast_to(shares.observed[..., :1], shares.observed.shape)
        counterfactual = shares.counterfactual + (observed - shares.observed)
        return Shares(observed.copy(), counterfactual, shares.sizes)

    def replay(self, statistic: Statistic, size: int = 0) -> list[Array]:
        """Evaluate a statistic on the sample and every replicate.

        ``size`` is about the floats that it needs for one draw and type, beyond the tally's.
        """
        size = max(size, self.estimator.floats_per_draw)
        return self.setup.replicates.run(statistic, size, replace(self.setup.runner))
