"""The kinds of inference, and the step from the options of ``fit`` to its replicates."""

from __future__ import annotations

import numpy as np

from transition_did.common.checks import one_of, whole
from transition_did.design.paths import Sample
from transition_did.inference.analytic import Analytic
from transition_did.inference.bootstrap import Bootstrap
from transition_did.inference.few_treated import FewTreated
from transition_did.inference.jackknife import Jackknife
from transition_did.inference.replicates import Replicates

Seed = int | np.random.Generator | None
# By the name that ``inference=`` takes, and that a saved fit holds.
KINDS: dict[str, type[Replicates]] = {
    Bootstrap.method: Bootstrap,
    Jackknife.method: Jackknife,
    Analytic.method: Analytic,
    FewTreated.method: FewTreated,
}


def as_seed(seed: Seed) -> int:
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**63))
    return int(whole("seed", seed))


def kind_of(method: str) -> type[Replicates]:
    return KINDS[one_of("inference", method, KINDS)]


def make_replicates(sample: Sample, inference: str, n_boot: int, seed: Seed) -> Replicates:
    return kind_of(inference).of(sample, whole("n_boot", n_boot), as_seed(seed))
