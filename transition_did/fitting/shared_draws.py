"""Give several fits the same replicates, so that their estimates can be set against each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from transition_did.common.arrays import distinct_rows
from transition_did.design.sample.panel import Panel
from transition_did.design.sample.sample import Sample
from transition_did.estimators.estimator import Shares
from transition_did.estimators.tally.first_order import first_order
from transition_did.fitting.fit_record import FitRecord
from transition_did.fitting.recording import resampling_of
from transition_did.fitting.replay import Fit
from transition_did.inference.analytic import Analytic


def have_same_units(first: Panel, second: Panel) -> bool:
    """With the same weights and clusters. Their covariates, and so their paths, may differ."""
    ours, theirs = first.sample, second.sample
    return (
        first.units.equals(second.units)
        and first.cluster_names.equals(second.cluster_names)
        and ours.n_clusters == theirs.n_clusters
        and np.array_equal(ours.copies, theirs.copies)
        and np.allclose(ours.weight, theirs.weight, rtol=1e-9, atol=0)
    )


def on_one_sample(fits: Sequence[Fit]) -> list[Fit]:
    """Fits of the same units, with replicates of the paths that any of them tells apart."""
    samples = [fit.panel.sample for fit in fits]
    first, (path, example) = samples[0], distinct_rows(sample.path for sample in samples)
    paths = replace(
        first.paths.take(first.path[example]),
        weights=np.bincount(path, first.weight * first.copies),
        units=np.bincount(path, first.copies).astype(np.int64),
    )
    joint, moved = Sample(paths, path, first.weight, first.copies, first.cluster), []
    for fit, of_fit in zip(fits, samples, strict=True):
        places = (of_fit.path[example], np.arange(len(paths)))
        part = sparse.csr_array((np.ones(len(paths)), places), (len(of_fit.paths), len(paths)))
        moved.append(fit.on(replace(fit.setup.replicates, sample=joint, part=part)))
    return moved


def replayed_together(fits: Sequence[Fit]) -> list[FitRecord]:
    """The records of fits whose replicates have one sample, with matching columns of shares."""
    first = fits[0].setup.replicates
    if isinstance(first, Analytic):
        influences = [
            replace(first, part=fit.setup.replicates.part).influence(
                first_order(fit.estimator), fit.estimator.floats_per_draw, fit.setup.runner
            )
            for fit in fits
        ]
        arrays, width = first.columns(influences), len(Shares._fields)
        shares = [Shares(*arrays[i : i + width]) for i in range(0, len(arrays), width)]
    else:
        shares = [fit.shares(fit.estimator) for fit in fits]
    return [
        replace(fit.record, shares=drawn, resampling=resampling_of(first))
        for fit, drawn in zip(fits, shares, strict=True)
    ]
