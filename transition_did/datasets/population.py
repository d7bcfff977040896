"""The law of a simulated panel, and its exact effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from transition_did.common.arrays import Array
from transition_did.common.checks import checks_keywords, listing, show, unknown
from transition_did.exceptions import TransitionDiDError


@checks_keywords
@dataclass(frozen=True, kw_only=True)
class LatentType:
    """One Markov chain of a simulated population, for `simulate`.

    Parameters
    ----------
    share
        The type's size in the population, relative to the other types'.
    initial
        The probability of each state in the first period.
    transitions
        The untreated transition matrix, origins in rows, or one matrix for each step.
    treated_transitions
        The same under treatment. By default the treatment has no effect.
    treated_initial
        The first period's probabilities for units that are ever treated. By default ``initial``.
    adoption
        The probability of being first treated in each period, as ``{period: probability}``.
        The rest are never treated.
    covariates
        Columns that the type's units carry, as ``{name: value}``.
    weight
        The sampling weight: units are drawn in proportion to ``share / weight``.

    Examples
    --------
    >>> mover = td.LatentType(
    ...     initial=[0.5, 0.5], transitions=[[0.6, 0.4], [0.4, 0.6]], adoption={4: 0.3}
    ... )
    >>> td.simulate([mover], n_units=10, periods=6).data.shape
    (60, 5)
    """

    share: float = 1.0
    initial: ArrayLike
    transitions: ArrayLike
    treated_transitions: ArrayLike | None = None
    treated_initial: ArrayLike | None = None
    adoption: Mapping[Any, float] = field(default_factory=dict)
    covariates: Mapping[str, Any] = field(default_factory=dict)
    weight: float = 1.0


@dataclass(frozen=True)
class Population:
    """The types as arrays. A cohort is a position, and ``n_periods`` means never treated."""

    joint: Array  # (types, periods + 1): the law of the type and the cohort
    initial: Array  # (types, ever treated, states)
    steps: Array  # (types, treated, periods - 1, states, states)
    anticipation: int

    @classmethod
    def build(
        cls, types: Sequence[LatentType], periods: list[Any], anticipation: int
    ) -> Population:
        if not isinstance(types, Sequence) or {type(one) for one in types} != {LatentType}:
            raise TransitionDiDError("types must be a list of td.LatentType, with at least one.")
        n_states, n_steps = np.size(types[0].initial), len(periods) - 1
        joint, initial, steps = [], [], []
        for j, one in enumerate(types, 1):
            if not (0 < one.share < np.inf and 0 < one.weight < np.inf):
                raise TransitionDiDError(f"The share and weight of type {j} must be positive.")
            joint.append(one.share * _adoption(one, j, periods, anticipation))
            initial.append(_laws(one, j, "initial", (n_states,)))
            steps.append(_laws(one, j, "transitions", (n_steps, n_states, n_states)))
        return cls(
            np.array(joint) / np.sum(joint), np.array(initial), np.array(steps), anticipation
        )

    @property
    def n_periods(self) -> int:
        return int(self.joint.shape[1]) - 1

    @property
    def cohorts(self) -> Array:
        return np.flatnonzero(self.joint[:, :-1].sum(axis=0))

    def effects(self, cohort: int) -> Array:
        """(periods, states, types): a cohort's shares with treatment minus those without."""
        shares = np.repeat(self.initial[:, 1:], 2, axis=1)
        effects = [np.zeros_like(shares[:, 0])]
        for t in range(1, self.n_periods):
            arms = [0, int(t >= cohort - self.anticipation)]
            shares = np.einsum("jak,jakl->jal", shares, self.steps[:, arms, t - 1])
            effects.append(shares[:, 1] - shares[:, 0])
        return np.array(effects).swapaxes(1, 2)


def _adoption(one: LatentType, j: int, periods: list[Any], anticipation: int) -> Array:
    law, possible = np.zeros(len(periods) + 1), periods[1 + anticipation :]
    for period, probability in one.adoption.items():
        if period not in possible:
            raise unknown(f"adoption period of type {j}:", period, possible)
        law[periods.index(period)] = probability
    if not (law >= 0).all() or law.sum() > 1 + 1e-9:
        raise TransitionDiDError(
            f"The adoption probabilities of type {j} ({listing(one.adoption.values())}) must be "
            "non-negative and sum to at most one."
        )
    law[-1] = max(1 - law.sum(), 0)
    return law


def _laws(one: LatentType, j: int, name: str, shape: tuple[int, ...]) -> list[Array]:
    """A field and its treated twin, each checked and repeated to ``shape``."""
    laws = []
    for key in (name, name if getattr(one, f"treated_{name}") is None else f"treated_{name}"):
        law = np.asarray(getattr(one, key), dtype=float)
        if law.shape not in (shape, shape[-2:]):
            raise TransitionDiDError(
                f"{key} of type {j} has the shape {law.shape}. Give it the shape {shape[-2:]}"
                + (f", or {shape} for one matrix per step." if len(shape) > 1 else ".")
            )
        rows = law.reshape(-1, shape[-1])
        wrong = ~((rows >= -1e-12).all(axis=1) & (np.abs(rows.sum(axis=1) - 1) < 1e-8))
        if wrong.any():
            raise TransitionDiDError(
                f"{key} of type {j} has the row {show(rows[np.argmax(wrong)].tolist())}. Each row "
                "must hold probabilities that sum to one."
            )
        laws.append(np.broadcast_to(law, shape))
    return laws
