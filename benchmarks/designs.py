"""Simulated populations for the Monte Carlo study, each built so that one assumption holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

import transition_did as td

Design = dict[str, Any]  # keywords of td.simulate


def _chain(shares: np.ndarray) -> np.ndarray:
    """Transition matrices that stay put half the time, and give these shares in each period."""
    fresh = 2 * shares[1:] - shares[:-1]
    return 0.5 * np.eye(shares.shape[1]) + 0.5 * fresh[:, None, :]


def _parallel(
    control: np.ndarray, opening: list[float], rule: Callable[..., np.ndarray], effect: list[float]
) -> Design:
    """Two groups whose untreated shares are parallel under ``rule``. Period 5 is first treated."""
    untreated = rule(np.array(opening), control[0], control)
    treated = untreated + np.outer([0, 0, 0, 0, 0.5, 0.8, 1, 1], effect)
    types = [
        td.LatentType(share=0.6, initial=control[0], transitions=_chain(control)),
        td.LatentType(
            share=0.4,
            initial=opening,
            transitions=_chain(untreated),
            treated_transitions=_chain(treated),
            adoption={5: 1.0},
        ),
    ]
    return {"types": types, "periods": 8, "n_units": 2000}


def _index(link: Callable[..., Any], inverse: Callable[..., Any]) -> Design:
    rate = np.linspace(0.45, 0.75, 8)
    return _parallel(
        np.stack([1 - rate, rate], axis=1),
        [0.9, 0.1],
        lambda opening, base, now: inverse(link(opening) + link(now) - link(base)),
        [-0.05, 0.05],
    )


def _growth(opening: np.ndarray, base: np.ndarray, now: np.ndarray) -> np.ndarray:
    size = opening * now / base
    return size / size.sum(axis=1, keepdims=True)


_SHARES = np.linspace([0.45, 0.30, 0.25], [0.70, 0.18, 0.12], 8)
_EFFECT = [0.05, -0.02, -0.03]
LINEAR = _parallel(
    _SHARES, [0.15, 0.45, 0.40], lambda opening, base, now: opening + now - base, _EFFECT
)
COMPOSITIONAL = _parallel(_SHARES, [0.15, 0.45, 0.40], _growth, _EFFECT)
LOGIT = _index(special.logit, special.expit)
PROBIT = _index(special.ndtri, special.ndtr)

_MOVERS = td.LatentType(
    share=0.4,
    initial=[0.35, 0.35, 0.30],
    treated_initial=[0.20, 0.45, 0.35],
    transitions=[[0.35, 0.45, 0.20], [0.15, 0.50, 0.35], [0.15, 0.45, 0.40]],
    treated_transitions=[[0.45, 0.38, 0.17], [0.25, 0.45, 0.30], [0.20, 0.42, 0.38]],
    adoption={5: 0.6},
)
_STAYERS = td.LatentType(
    share=0.6,
    initial=[0.70, 0.10, 0.20],
    treated_initial=[0.25, 0.15, 0.60],
    transitions=[[0.88, 0.05, 0.07], [0.55, 0.20, 0.25], [0.20, 0.05, 0.75]],
    treated_transitions=[[0.90, 0.04, 0.06], [0.60, 0.18, 0.22], [0.25, 0.05, 0.70]],
    adoption={5: 0.3},
)
ONE_TYPE: Design = {"types": [_STAYERS], "periods": 8, "n_units": 2000}
TWO_TYPES: Design = {"types": [_MOVERS, _STAYERS], "periods": 8, "n_units": 4000}

_RARE_MOVES = td.LatentType(
    initial=[0.835, 0.135, 0.03],
    treated_initial=[0.57, 0.39, 0.04],
    transitions=[[0.982, 0.011, 0.007], [0.04, 0.935, 0.025], [0.22, 0.13, 0.65]],
    adoption={7: 0.142},
)
SPARSE: Design = {"types": [_RARE_MOVES], "periods": 7, "n_units": 5940}
SPARSE_TWO_TYPES = SPARSE | {
    "periods": 14,
    "types": [
        replace(_RARE_MOVES, share=0.7, adoption={7: 0.11}),
        replace(
            _RARE_MOVES,
            share=0.3,
            transitions=[[0.85, 0.08, 0.07], [0.25, 0.65, 0.10], [0.30, 0.15, 0.55]],
            adoption={7: 0.22},
        ),
    ],
}
# The treated leave the first state twice as often as the controls, before treatment too.
VIOLATED = SPARSE | {
    "types": [
        replace(_RARE_MOVES, share=0.858, adoption={}),
        replace(
            _RARE_MOVES,
            share=0.142,
            transitions=[[0.964, 0.022, 0.014], [0.04, 0.935, 0.025], [0.22, 0.13, 0.65]],
            adoption={7: 1.0},
        ),
    ]
}
