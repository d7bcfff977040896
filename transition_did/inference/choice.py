"""The kinds of inference, and the step from the options of ``fit`` to its replicates."""

from __future__ import annotations

import numpy as np

from transition_did.common.checks import one_of, whole
from transition_did.design.sample.sample import Sample
from transition_did.inference.analytic import Analytic
from transition_did.inference.bootstrap import Bootstrap
from transition_did.inference.few_treated import FewTreated, why_no_placebos
from transition_did.inference.jackknife import Jackknife
from transition_did.inference.replicates import Replicates

MOST_FOR_PLACEBOS = 2  # treated clusters; with more, the bootstrap has the degrees of freedom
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


def make_replicates(
    sample: Sample, inference: str, n_boot: int, seed: Seed, takes_placebos: bool = False
) -> Replicates:
    n_boot, seed = whole("n_boot", n_boot), as_seed(seed)
    if one_of("inference", inference, ["auto", *KINDS]) != "auto":
        return KINDS[inference].of(sample, n_boot, seed)
    has_few_treated = sample.clusters_on(sample.paths.is_treated) <= MOST_FOR_PLACEBOS
    if n_boot and takes_placebos and has_few_treated and not why_no_placebos(sample):
        return FewTreated.of(sample, n_boot, seed)
    return Bootstrap.of(sample, n_boot, seed)
