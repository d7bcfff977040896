"""Made-up treatments whose effect is known, on panels that none of the models generated.

Some are assigned to real people, read from the folder in TRANSITION_DID_DATA. The others are
simulated. State 0 is called "employed"; on the health panel it is very good or excellent health.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

FORMULA = "y ~ cohort(g) | id + t"
_NAMES = ("employed", "olf", "unemployed", "other")
_MOST_PEOPLE, _SHARE_TREATED, _SHARE_MOVED = 6000, 0.25, 0.2


class World(NamedTuple):
    """Outcomes (units, periods) with and without treatment, and each unit's first period of it."""

    actual: np.ndarray
    untreated: np.ndarray
    start: np.ndarray  # counted from 0; the number of periods if never

    def data(self, labels: Sequence[object] = _NAMES) -> pd.DataFrame:
        unit, period = np.indices(self.actual.shape).reshape(2, -1)
        cohort = np.where(self.start < self.actual.shape[1], self.start + 1, 0)
        outcome = pd.Categorical.from_codes(self.actual.ravel(), labels).remove_unused_categories()
        return pd.DataFrame({"id": unit, "t": period + 1, "y": outcome, "g": cohort[unit]})

    def truth(self) -> float:
        """The overall effect on employment among this sample's treated."""
        is_treated = np.arange(self.actual.shape[1]) >= self.start[:, None]
        return float(
            np.mean(self.actual[is_treated] == 0) - np.mean(self.untreated[is_treated] == 0)
        )


class Window(NamedTuple):
    """Numbers of periods. The models never see the hidden ones."""

    hidden: int  # at each end of the panel
    before: int  # shown before treatment


class Rule(NamedTuple):
    """The log odds of treatment that each sign of being out of state 0 adds."""

    state: float = 0  # in the base period
    recent: float = 0  # the share of the last three periods
    dip: float = 0  # in the base period, but not two periods before it
    earlier: float = 0  # the share of the hidden periods at the start
    permanent: float = 0  # the share of the hidden periods at both ends


PANELS = {
    "SIPP": Window(6, 6),
    "Job Corps": Window(3, 5),
    "Health": Window(1, 4),
    "PSID": Window(1, 4),
}
RULES = {
    "random": Rule(),
    "state": Rule(state=2),
    "recent": Rule(recent=2),
    "dip": Rule(dip=2.5),
    "earlier": Rule(earlier=2),
    "permanent": Rule(permanent=3),
    "permanent and state": Rule(permanent=2, state=1),
}


def read(name: str) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["TRANSITION_DID_DATA"]) / f"{name}.csv.gz")


def _letters(spelled: pd.Series) -> np.ndarray:
    return np.array(spelled.map(list).tolist())


@cache
def sipp_paths() -> tuple[np.ndarray, np.ndarray]:
    """The distinct 32-month paths of adults without a disability, and how many follow each."""
    table = read("sipp_paths")
    letters = _letters(table["months"])
    return (letters == "O") + 2 * (letters == "U"), table["people"].to_numpy()


@cache
def health_ratings() -> np.ndarray:
    """(people, waves), from 0 for excellent to 4 for poor."""
    return read("health").pivot(index="id", columns="wave", values="health").to_numpy() - 1


@cache
def people(panel: str) -> np.ndarray:
    """(people, periods): the states of people whom nothing treated."""
    if panel == "SIPP":
        return np.repeat(*sipp_paths(), axis=0)
    if panel == "Job Corps":  # The lottery's control group, in the last week of each quarter.
        weeks = _letters(read("jobcorps").query("assigned == 0")["weeks"])
        return (weeks[:, 12::13] != "E").astype(int)
    if panel == "Health":
        return np.array([0, 0, 1, 2, 2])[health_ratings()]
    return 1 - read("psid").pivot(index="id", columns="year", values="works").to_numpy()


def pick(paths: np.ndarray, window: Window, rule: Rule, rng: np.random.Generator) -> np.ndarray:
    """Whether each person is treated, as a quarter are on average."""
    out, base = paths > 0, window.hidden + window.before - 1
    first, last = out[:, : window.hidden].mean(axis=1), out[:, -window.hidden :].mean(axis=1)
    index = (
        rule.state * out[:, base]
        + rule.recent * out[:, base - 2 : base + 1].mean(axis=1)
        + rule.dip * (out[:, base] & ~out[:, base - 2])
        + rule.earlier * first
        + rule.permanent * (first + last) / 2
    )
    intercept = brentq(lambda shift: expit(index + shift).mean() - _SHARE_TREATED, -10, 10)
    return rng.random(len(paths)) < expit(index + intercept)


def treat(
    shown: np.ndarray, is_treated: np.ndarray, before: int, rng: np.random.Generator | None = None
) -> World:
    """With ``rng``, a fifth of the treated move to state 0 for good, each in a random period."""
    n_people, n_periods = shown.shape
    start, actual = np.where(is_treated, before, n_periods), shown
    if rng is not None:
        moves = is_treated & (rng.random(n_people) < _SHARE_MOVED)
        moves_in = np.where(moves, rng.integers(before, n_periods, n_people), n_periods)
        actual = shown * (np.arange(n_periods) < moves_in[:, None])
    return World(actual, shown, start)


def on_real_people(panel: str, rule: str, rng: np.random.Generator, has_effect: bool) -> World:
    window, paths = PANELS[panel], rng.permutation(people(panel))[:_MOST_PEOPLE]
    is_treated = pick(paths, window, RULES[rule], rng)
    shown = paths[:, window.hidden : -window.hidden]
    return treat(shown, is_treated, window.before, rng if has_effect else None)
