"""From the options of ``fit`` to its replicates."""

from __future__ import annotations

from typing import get_args

import numpy as np

from transition_did.common.checks import count, one_of, whole
from transition_did.design.paths import Sample
from transition_did.exceptions import TransitionDiDError
from transition_did.inference.analytic import Analytic
from transition_did.inference.bootstrap import MOST_RANDOM_NUMBERS, Bootstrap
from transition_did.inference.few_treated import FewTreated
from transition_did.inference.jackknife import Jackknife
from transition_did.inference.replicates import Inference, Replicates

Seed = int | np.random.Generator | None


def as_seed(seed: Seed) -> int:
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return int(whole("seed", seed))


def make_replicates(sample: Sample, inference: str, n_boot: int, seed: Seed) -> Replicates:
    one_of("inference", inference, get_args(Inference))
    n_boot = whole("n_boot", n_boot)
    if inference == "analytic":
        return Analytic(sample, sample.n_clusters, as_seed(seed))
    if inference == "few_treated":
        return FewTreated.of(sample, as_seed(seed))
    if inference == "jackknife":
        if sample.n_clusters > MOST_RANDOM_NUMBERS:
            raise TransitionDiDError(
                f"The jackknife would refit {count(sample.n_clusters, 'time')}, once for each "
                "cluster. It is meant for few clusters: name them with cluster=, or use "
                "inference='bootstrap'."
            )
        return Jackknife(sample, sample.n_clusters, as_seed(seed))
    if n_boot == 1:
        raise TransitionDiDError(
            "One draw gives no standard error. Use n_boot=0 for point estimates, or 999."
        )
    return Bootstrap(sample, n_boot, as_seed(seed))
