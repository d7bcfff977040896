"""The clusters behind each arm, and warnings where they cannot give an error."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import count, show
from transition_did.common.notes import NO_ERROR, Notes, Weight
from transition_did.common.weights import CONTROL, TREATED
from transition_did.design.sample.panel import Panel
from transition_did.design.sample.paths import Contrast
from transition_did.design.sample.sample import Sample
from transition_did.estimators.estimator import ArmPaths, Estimator
from transition_did.estimators.tally.tally_estimator import TallyEstimator
from transition_did.exceptions import InferenceWarning, TransitionDiDError
from transition_did.inference.few_treated import FEWEST_PLACEBOS, FewTreated, why_no_placebos
from transition_did.inference.placebo_tallies import inverse_sizes
from transition_did.inference.replicates import Replicates
from transition_did.inference.small_sample import SEVERAL, ArmClusters

FEW_CLUSTERS = 20  # placebo clusters, or units of a type
_MOST_BY_CLUSTER = 200  # Past that, Kish's number stands for the clusters' sizes.
_PLACEBOS = "placebo clusters that are few, or unlike the treated"
_NOISIER = 2  # times the variance of the placebo clusters
_FAR = 2  # times the size of the largest placebo cluster


def _clusters_of(sample: Sample, path: Array, enough: int) -> Array:
    """The distinct clusters of some paths: all of them, or at least ``enough``."""
    if sample.cluster is None:
        path = path[:enough]
        return np.repeat(path, np.minimum(sample.paths.units[path], enough))
    membership = sample.membership
    first_cluster = membership.indices.take(membership.indptr.take(path))
    first_of_each = np.flatnonzero(np.bincount(first_cluster))
    if len(first_of_each) >= enough or membership.nnz == len(sample.paths):
        return first_of_each
    return np.unique(membership[path].indices)


def find_arms(
    sample: Sample, contrasts: list[Contrast], arms: Iterable[ArmPaths], replicates: Replicates
) -> ArmClusters:
    shape = (len(contrasts), 2)
    are_few_places = sample.n_clusters < min(sample.n_units, _MOST_BY_CLUSTER + 1)
    is_by_cluster = replicates.leaves_one_out or are_few_places
    spread = np.zeros((*shape, sample.n_clusters) if is_by_cluster else shape)
    only_cluster = np.full(shape, SEVERAL)
    is_lone, is_split = np.zeros((2, *shape), dtype=bool)
    for chosen, arm, path, is_whole in arms:
        # A sample of one person hides no more than one of two who agree, and gets a warning.
        can_hide = is_whole or sample.paths.units[path].sum() > 1
        if can_hide and len(clusters := _clusters_of(sample, path, 2)) == 1:
            is_split[chosen, arm] |= not is_whole and not is_lone[chosen[0], arm]
            is_lone[chosen, arm] |= is_whole
            only_cluster[chosen, arm] = clusters[0]
        if is_whole and is_by_cluster:
            spread[chosen, arm] = sample.cluster_sizes(path)
        elif is_whole:
            spread[chosen, arm] = sample.effective_clusters(path)

    # Where clusters are whole samples, as with cluster='year', no average shows their variation.
    is_post = np.array([contrast.is_post for contrast in contrasts])
    for arm in np.flatnonzero(is_split[is_post].all(axis=0)).tolist():
        only_cluster[is_split[:, arm], arm] = only_cluster[is_post, arm][0]
    if replicates.holds_treated_fixed:  # The placebos show what a lone treated cluster hides.
        only_cluster[:, TREATED] = SEVERAL
    cohort = np.array([contrast.cohort for contrast in contrasts])
    mass, effective = (spread, None) if is_by_cluster else (None, spread)
    return ArmClusters(sample.n_clusters, cohort, only_cluster, mass, effective)


def _name(panel: Panel, cluster: int) -> str:
    sample = panel.sample
    unit = np.argmax((sample.path if sample.cluster is None else sample.cluster) == cluster)
    name = f"{panel.cluster_variable} {show(panel.cluster_names[unit])}"
    panel.named.add(name)
    return name


def check_clusters(
    panel: Panel, estimator: Estimator, arms: ArmClusters, replicates: Replicates, notes: Notes
) -> None:
    if isinstance(replicates, FewTreated):
        _check_placebos(panel, estimator, replicates, notes)
        return
    sample, paths = panel.sample, estimator.paths
    noun = "unit" if sample.n_clusters == sample.n_units else "cluster"
    if sample.n_clusters == 1:
        raise TransitionDiDError(
            f"All {count(sample.n_units, 'unit')} are in one cluster, which gives no standard "
            "error. Cluster at a finer level, or pass n_boot=0."
        )
    controls = list({h for contrast in estimator.contrasts for h in contrast.controls})
    members = {"treated": estimator.treated_used, "control": np.isin(paths.cohort, controls)}
    for arm, member in members.items():
        clusters = _clusters_of(sample, np.flatnonzero(member), 2)
        if len(clusters) != 1:
            continue
        cause = (
            f"There is only 1 {arm} {noun}, {_name(panel, clusters[0])}, so the data hold no "
            "standard error."
        )
        remedy = _try_placebos(panel) if arm == "treated" else ""
        if replicates.leaves_one_out and arm == "treated":
            raise TransitionDiDError(f"{cause} {remedy} Or pass n_boot=0.")
        notes.warn(cause, InferenceWarning, remedy=remedy, cause=NO_ERROR, weight=Weight.GRAVE)
        return
    _note_lone_clusters(panel, estimator, arms, noun, notes)


def _try_placebos(panel: Panel) -> str:
    if reason := why_no_placebos(panel.sample):
        return f"Nor can placebo clusters give one: {reason.statement}"
    return "A model without types gets one from placebo clusters, with inference='few_treated'."


def _check_placebos(
    panel: Panel, estimator: Estimator, replicates: FewTreated, notes: Notes
) -> None:
    n_placebos = int(np.count_nonzero(replicates.clusters.sizes[replicates.clusters.placebos]))
    if n_placebos < FEWEST_PLACEBOS:
        raise TransitionDiDError(
            f"There are only {count(n_placebos, 'never-treated cluster')}, and "
            f"inference='few_treated' needs {FEWEST_PLACEBOS}. Use inference='bootstrap'."
        )
    if n_placebos < FEW_CLUSTERS:
        notes.warn(
            f"There are only {n_placebos} placebo clusters, which may all be calmer than the "
            "treated, so the intervals may be too short.",
            InferenceWarning,
            remedy="Add control clusters if you can.",
            cause=_PLACEBOS,
        )
    if estimator.tallied is not None:
        _note_far_sizes(panel, estimator.tallied, replicates, notes)
    never = estimator.paths.cohort == estimator.paths.n_periods
    for contrasts, arm, path, _ in estimator.arm_paths():
        if arm != CONTROL:
            continue
        n = len(_clusters_of(panel.sample, path[never[path]], FEWEST_PLACEBOS))
        if n < FEWEST_PLACEBOS:
            notes.warn(
                f"Only {count(n, 'placebo cluster')} can play "
                f"{panel.contrast_label(estimator.contrasts[contrasts[0]])}, so errors that rest "
                "on it may be too small.",
                InferenceWarning,
                remedy="Choose a window= in which more are seen.",
                cause=_PLACEBOS,
            )
            return


def note_noisier_treated(replicates: Replicates, notes: Notes) -> None:
    if isinstance(replicates, FewTreated) and replicates.noisier > _NOISIER:
        notes.warn(
            f"The treated's outcomes have {replicates.noisier:.1f} times the variance of the "
            "placebo clusters'. The errors allow for that among units, but shocks to whole places "
            "may grow faster still, so the intervals may be too short.",
            InferenceWarning,
            cause=_PLACEBOS,
        )


def _note_far_sizes(
    panel: Panel, estimator: TallyEstimator, replicates: FewTreated, notes: Notes
) -> None:
    clusters = replicates.clusters
    by_contrast = ratio(np.ones(1), inverse_sizes(estimator.strata.layout, clusters), 0.0)
    for contrast, sizes in zip(estimator.contrasts, by_contrast, strict=True):
        ours, theirs = sizes[clusters.cohort == contrast.cohort], sizes[clusters.placebos]
        ours, theirs = ours[ours > 0], theirs[theirs > 0]
        if not contrast.is_post or not len(theirs):
            continue
        if len(far := ours[(ours < theirs.min() / _FAR) | (ours > theirs.max() * _FAR)]):
            notes.warn(
                f"A treated cluster has {far[0]:,.0f} effective units for "
                f"{panel.contrast_label(contrast)}, far outside the controls' {theirs.min():,.0f} "
                f"to {theirs.max():,.0f}. Its noise is extrapolated from theirs, so the intervals "
                "may be too short or too long.",
                InferenceWarning,
                cause=_PLACEBOS,
            )
            return


def _note_lone_clusters(
    panel: Panel, estimator: Estimator, arms: ArmClusters, noun: str, notes: Notes
) -> None:
    is_lone = arms.only_cluster != SEVERAL
    is_post = np.array([c.is_post for c in estimator.contrasts])
    shared = set(arms.cohort[is_post & ~is_lone[:, TREATED]])
    if estimator.paths.samples_per_arm > 1:
        shared = set(arms.cohort)  # The lone cluster may be one sample of the cohort's several.
    lone_cohort = is_post & ~np.isin(arms.cohort, list(shared))
    if lone_cohort.any():
        first = int(np.argmax(lone_cohort))
        notes.remark(
            f"There is only one {noun} in {count(len(set(arms.cohort[lone_cohort])), 'cohort')}, "
            f"first {show(panel.periods[arms.cohort[first]])}. What rests on it alone has no "
            "standard error, but the averages over cohorts have one."
        )
    is_lone[~np.isin(arms.cohort, list(shared)), TREATED] = False
    if len(others := np.argwhere(is_lone)):
        c, arm = others[0]
        notes.warn(
            f"In {count(len(set(others[:, 0])), 'cohort-period')} one {noun} is a whole sample, "
            f"first {_name(panel, arms.only_cluster[c, arm])} among the "
            f"{('controls', 'treated')[arm]} of {panel.contrast_label(estimator.contrasts[c])}. "
            "What rests on it alone has no standard error.",
            InferenceWarning,
            remedy=_try_placebos(panel) if arm else "",
            cause=NO_ERROR,
            weight=Weight.LESSER,
        )
