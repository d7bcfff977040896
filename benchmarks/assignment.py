"""Fictitious laws whose effect is known, on panels that none of the package's models generated.

Some are passed on real people: the 32-month paths of SIPP adults without a disability, read from
the folder in TRANSITION_DID_DATA. The others are simulated. State 0 is "employed".
"""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

FORMULA = "y ~ cohort(g) | id + t"
_NAMES = np.array(["employed", "olf", "unemployed"])


class World(NamedTuple):
    """Outcomes (units, periods) with and without the law, and each unit's first treated period."""

    actual: np.ndarray
    untreated: np.ndarray
    start: np.ndarray  # counted from 0; the number of periods if never

    def data(self) -> pd.DataFrame:
        unit, period = np.indices(self.actual.shape).reshape(2, -1)
        cohort = np.where(self.start < self.actual.shape[1], self.start + 1, 0)
        outcome = pd.Categorical.from_codes(self.actual.ravel(), _NAMES)
        return pd.DataFrame({"id": unit, "t": period + 1, "y": outcome, "g": cohort[unit]})

    def truth(self) -> float:
        """The overall effect on employment among this sample's treated."""
        is_treated = np.arange(self.actual.shape[1]) >= self.start[:, None]
        return float(
            np.mean(self.actual[is_treated] == 0) - np.mean(self.untreated[is_treated] == 0)
        )


@cache
def _sipp() -> tuple[np.ndarray, np.ndarray]:
    table = pd.read_csv(Path(os.environ["TRANSITION_DID_DATA"]) / "sipp_paths.csv.gz")
    letters = np.array(table["months"].map(list).tolist())
    return (letters == "O") + 2 * (letters == "U"), (
        table["people"] / table["people"].sum()
    ).to_numpy()


def on_real_people(
    rng: np.random.Generator,
    record: float = 0,
    state: float = 0,
    recent: float = 0,
    quits: float = 0,
) -> World:
    """6,000 people, with months 1 to 8 hidden and the law from month 15.

    The log odds of treatment rise with the share of months out of work: the hidden ones
    (``record``), month 14 (``state``) or months 12 to 14 (``recent``). A share ``quits`` of the
    treated leave the labour force for good, each from a random month on.
    """
    paths, shares = _sipp()
    months = paths[rng.choice(len(paths), 6000, p=shares)]
    out = months > 0
    index = (
        record * out[:, :8].mean(axis=1) + state * out[:, 13] + recent * out[:, 11:14].mean(axis=1)
    )
    is_treated = rng.random(len(months)) < expit(index - 2.2)
    untreated = months[:, 8:]
    leaves = np.where(
        is_treated & (rng.random(len(months)) < quits), rng.integers(6, 24, len(months)), 24
    )
    has_left = (np.arange(24) >= leaves[:, None]) & (untreated == 0)
    return World(np.where(has_left, 1, untreated), untreated, np.where(is_treated, 6, 24))


def dynamic_logit(
    rng: np.random.Generator, state: float = 0, starts: tuple[int, ...] = (6,), memory: float = 1
) -> World:
    """5,000 units over 12 periods, with state dependence and a normal unit effect.

    Treatment depends on that effect, and by ``state`` on being out of work. It lowers the log odds
    of work by 0.35. With ``memory`` below one, the unit effect drifts as an AR(1).
    """
    n, n_periods, run_in = 5000, 12, 20
    effect, start = rng.normal(0, 1.2, n), np.full(n, n_periods)
    works = np.tile(rng.random(n) < 0.5, (2, 1))  # with the law, and without
    history = []
    for t in range(-run_in, n_periods):
        if t in starts:
            index = -1 - 0.6 * (len(starts) - 1) - 0.7 * effect + state * (0.5 - works[1])
            start[(start == n_periods) & (rng.random(n) < expit(index))] = t
        effect = memory * effect + np.sqrt(1 - memory**2) * rng.normal(0, 1.2, n)
        trend, law = 0.3 * max(t, 0) / (n_periods - 1), np.outer([0.35, 0], t >= start)
        works = rng.random(n) < expit(effect - 0.5 + trend + 1.8 * works - law)
        history.append(~works)
    actual, untreated = np.array(history[run_in:], dtype=int).transpose(1, 2, 0)
    return World(actual, untreated, start)


def three_states(rng: np.random.Generator) -> World:
    """4,000 units over 16 periods, with two skewed traits, seasons, and an effect that grows."""
    n, n_periods, first, run_in = 4000, 16, 7, 15
    taste = np.c_[np.ones(n), 1.4 * (rng.exponential(size=n) - 1), rng.standard_t(4, n) * 0.7 - 0.5]
    states, start, history = np.zeros((2, n), dtype=int), np.full(n, n_periods), []
    for t in range(-run_in, n_periods):
        if t == first:
            index = -1.8 + 0.4 * taste[:, 1] + 0.3 * taste[:, 2] + 1.0 * (states[1] == 2)
            start[rng.random(n) < expit(index)] = first
        utility = taste + np.array([0.3 * np.sin(t), 0, 0]) + 2.2 * np.eye(3)[states]
        utility[0, :, 0] += 0.08 * np.maximum(t + 1 - start, 0)
        edges = softmax(utility, axis=2).cumsum(axis=2)[:, :, :2]
        states = (rng.random((n, 1)) > edges).sum(axis=2)
        history.append(states)
    actual, untreated = np.array(history[run_in:]).transpose(1, 2, 0)
    return World(actual, untreated, start)


Law = Callable[[np.random.Generator], World]
LAWS: dict[str, Law] = {
    "random": on_real_people,
    "lasting": partial(on_real_people, record=2),
    "state": partial(on_real_people, state=2),
    "both": partial(on_real_people, record=1.2, state=1.2),
    "recent": partial(on_real_people, recent=2),
    "both, with an effect": partial(on_real_people, record=1.2, state=1.2, quits=0.15),
    "logit": dynamic_logit,
    "logit and state": partial(dynamic_logit, state=1.5),
    "logit and state, staggered": partial(dynamic_logit, state=1.5, starts=(5, 8)),
    "three states": three_states,
    "logit, drifting trait": partial(dynamic_logit, memory=0.93),
}
