"""The clusters behind each arm, and warnings when they are too few."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from transition_did.common.arrays import Array, ratio
from transition_did.common.checks import count, listing, show
from transition_did.common.notes import Notes
from transition_did.design.panel import Panel
from transition_did.estimators.estimator import ArmPaths, Estimator
from transition_did.estimators.strata import CONTROL, TREATED
from transition_did.estimators.tally_estimator import TallyEstimator
from transition_did.exceptions import InferenceWarning, TransitionDiDError
from transition_did.inference.few_treated import FEWEST_PLACEBOS, FewTreated, why_no_placebos
from transition_did.inference.placebo_tallies import inverse_sizes
from transition_did.inference.replicates import Replicates
from transition_did.inference.small_sample import SEVERAL, ArmClusters

FEW_CLUSTERS = 20  # in an arm; below that, intervals other than the jackknife's cover too seldom
_NOISIER = 2  # times the variance of the placebo clusters
_FAR = 2  # times the size of the largest placebo cluster


def _in_arm(estimator: Estimator, arm: int) -> Iterator[ArmPaths]:
    return (paths for paths in estimator.arm_paths() if paths.arm == arm)


def _clusters_of(panel: Panel, path: Array, enough: int) -> Array:
    """The distinct clusters of some paths: all of them, or at least ``enough``."""
    sample = panel.sample
    if sample.cluster is None:
        path = path[:enough]
        return np.repeat(path, np.minimum(sample.paths.units[path], enough))
    membership = sample.membership
    first_cluster = membership.indices.take(membership.indptr.take(path))
    first_of_each = np.flatnonzero(np.bincount(first_cluster))
    if len(first_of_each) >= enough or membership.nnz == len(sample.paths):
        return first_of_each
    return np.unique(membership[path].indices)


def find_arms(panel: Panel, estimator: Estimator, replicates: Replicates) -> ArmClusters:
    sample, n_contrasts = panel.sample, len(estimator.contrasts)
    only_cluster = np.full((n_contrasts, 2), SEVERAL)
    is_lone, is_split = np.zeros((2, n_contrasts, 2), dtype=bool)
    mass = np.zeros((n_contrasts, 2, sample.n_clusters)) if replicates.leaves_one_out else None
    for contrasts, arm, path, is_whole in estimator.arm_paths():
        # A sample of one person hides no more than one of two who agree, and gets a warning.
        can_hide = is_whole or sample.paths.units[path].sum() > 1
        if can_hide and len(clusters := _clusters_of(panel, path, 2)) == 1:
            is_split[contrasts, arm] |= not is_whole and not is_lone[contrasts[0], arm]
            is_lone[contrasts, arm] |= is_whole
            only_cluster[contrasts, arm] = clusters[0]
        if mass is not None and is_whole:
            mass[contrasts, arm] = sample.membership[path].sum(axis=0)
    # Where clusters are whole samples, as with cluster='year', no average shows their variation.
    is_post = np.array([contrast.is_post for contrast in estimator.contrasts])
    for arm in np.flatnonzero(is_split[is_post].all(axis=0)).tolist():
        only_cluster[is_split[:, arm], arm] = only_cluster[is_post, arm][0]
    if replicates.holds_treated_fixed:  # The placebos show what a lone treated cluster hides.
        only_cluster[:, TREATED] = SEVERAL
    cohort = np.array([contrast.cohort for contrast in estimator.contrasts])
    return ArmClusters(sample.n_clusters, cohort, only_cluster, mass)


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
    needs_many = not replicates.suits_few_clusters
    noun = "unit" if sample.n_clusters == sample.n_units else "cluster"
    if sample.n_clusters == 1:
        raise TransitionDiDError(
            f"All {count(sample.n_units, 'unit')} are in one cluster, which gives no standard "
            "error. Cluster at a finer level, or pass n_boot=0."
        )
    controls = list({h for contrast in estimator.contrasts for h in contrast.controls})
    members = {"treated": estimator.treated_used, "control": np.isin(paths.cohort, controls)}
    is_whole_arm = False
    for arm, member in members.items():
        clusters = _clusters_of(panel, np.flatnonzero(member), FEW_CLUSTERS)
        if len(clusters) == 1:
            cause = f"There is only 1 {arm} {noun}, {_name(panel, clusters[0])}, and leaving it "
            cause += "out empties that arm. The data hold no standard error"
            if replicates.leaves_one_out and arm == "treated":
                raise TransitionDiDError(f"{cause}.{_try_placebos(panel)} Or pass n_boot=0.")
            remedy = _try_placebos(panel) if arm == "treated" else ""
            notes.warn(f"{cause}, so none is given.{remedy}", InferenceWarning, topic="no error")
            is_whole_arm = True
        elif is_whole_arm:
            continue  # There is no error to be too small.
        elif 0 < len(clusters) < FEW_CLUSTERS and needs_many:
            notes.warn(
                f"There are only {count(len(clusters), f'{arm} {noun}')}, so the standard errors "
                "may be too small. Fit with inference='jackknife'.",
                InferenceWarning,
                topic="few clusters",
            )
        elif needs_many and 0 < (size := panel.sample.effective_clusters(member)) < FEW_CLUSTERS:
            notes.warn(
                f"The {arm} {noun}s are so unequal in weight that they count for only {size:.1f}, "
                "so the standard errors may be too small. Fit with inference='jackknife'.",
                InferenceWarning,
                topic="few clusters",
            )
        if needs_many and len(clusters) >= FEW_CLUSTERS:
            _note_thin_parts(panel, estimator, arms, arm, noun, notes)
    if not is_whole_arm:
        _note_lone_clusters(panel, estimator, arms, noun, notes)


def _try_placebos(panel: Panel) -> str:
    if why_no_placebos(panel.sample):
        return (
            f" With {FEWEST_PLACEBOS} never-treated places as clusters, inference='few_treated' "
            "would give one."
        )
    return " A model without types gets one from placebo clusters, with inference='few_treated'."


def _check_placebos(
    panel: Panel, estimator: Estimator, replicates: FewTreated, notes: Notes
) -> None:
    n_placebos = int(np.count_nonzero(replicates.clusters.sizes[replicates.clusters.placebos]))
    if n_placebos < FEWEST_PLACEBOS:
        raise TransitionDiDError(
            f"There are only {count(n_placebos, 'never-treated cluster')}, and "
            f"inference='few_treated' needs {FEWEST_PLACEBOS}. Use inference='jackknife'."
        )
    if n_placebos < FEW_CLUSTERS:
        notes.warn(
            f"There are only {n_placebos} placebo clusters, which may all be calmer than the "
            "treated, so the intervals may be too short. Add control clusters, or with several "
            "treated ones compare inference='jackknife'.",
            InferenceWarning,
            topic="few clusters",
        )
    if estimator.tallied is not None:
        _note_far_sizes(panel, estimator.tallied, replicates, notes)
    never = estimator.paths.cohort == estimator.paths.n_periods
    for contrasts, _, path, _ in _in_arm(estimator, CONTROL):
        if (n := len(_clusters_of(panel, path[never[path]], FEWEST_PLACEBOS))) < FEWEST_PLACEBOS:
            notes.warn(
                f"Only {count(n, 'placebo cluster')} can play "
                f"{panel.contrast_label(estimator.contrasts[contrasts[0]])}, so errors that rest "
                "on it may be too small. Choose a window= in which more are seen.",
                InferenceWarning,
                topic="few clusters",
            )
            return


def treated_are_noisier(replicates: Replicates) -> bool:
    """Whether the placebo clusters, once fitted, are too calm to show the treated's shocks."""
    return isinstance(replicates, FewTreated) and replicates.noisier > _NOISIER


def note_noisier_treated(replicates: Replicates, notes: Notes) -> None:
    if isinstance(replicates, FewTreated) and treated_are_noisier(replicates):
        notes.warn(
            f"The treated's outcomes have {replicates.noisier:.1f} times the variance of the "
            "placebo clusters'. The errors allow for that among units, but shocks to whole places "
            "may grow faster still, so the intervals may be too short. With three or more treated "
            "clusters, compare inference='jackknife'.",
            InferenceWarning,
            topic="placebos",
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
                topic="few clusters",
            )
            return


def _note_thin_parts(
    panel: Panel, estimator: Estimator, arms: ArmClusters, arm: str, noun: str, notes: Notes
) -> None:
    """An arm that has enough clusters in all may have few in some cohorts or periods."""
    n_clusters = np.full(len(estimator.contrasts), FEW_CLUSTERS)
    side = TREATED if arm == "treated" else CONTROL
    for contrasts, _, path, _ in _in_arm(estimator, side):
        n_found = len(_clusters_of(panel, path, FEW_CLUSTERS))
        n_clusters[contrasts] = np.minimum(n_clusters[contrasts], n_found)
    is_thin = (n_clusters < FEW_CLUSTERS) & (arms.only_cluster[:, side] == SEVERAL)
    thin = [contrast for contrast, few in zip(estimator.contrasts, is_thin, strict=True) if few]
    if not thin:
        return
    fewest = int(np.flatnonzero(is_thin)[np.argmin(n_clusters[is_thin])])
    cohorts = dict.fromkeys(panel.periods[contrast.cohort] for contrast in thin)
    notes.warn(
        f"Fewer than {FEW_CLUSTERS} {arm} {noun}s stand behind {count(len(thin), 'cohort-period')} "
        f"of {count(len(cohorts), 'cohort')} ({listing(cohorts, 6)}): only {n_clusters[fewest]} "
        f"for {panel.contrast_label(estimator.contrasts[fewest])}. The errors of a cohort, period "
        "or event time that rests on these may be too small. Fit with inference='jackknife'.",
        InferenceWarning,
        topic="few clusters"
        if all(c in thin for c in estimator.contrasts if c.is_post)
        else "lesser",
    )


def _note_lone_clusters(
    panel: Panel, estimator: Estimator, arms: ArmClusters, noun: str, notes: Notes
) -> None:
    is_lone, is_post = (
        arms.only_cluster != SEVERAL,
        np.array([c.is_post for c in estimator.contrasts]),
    )
    shared = set(arms.cohort[is_post & ~is_lone[:, TREATED]])
    if estimator.paths.samples_per_arm > 1:
        shared = set(arms.cohort)  # The lone cluster may be one sample of the cohort's several.
    lone_cohort = is_post & ~np.isin(arms.cohort, list(shared))
    if lone_cohort.any():
        first = int(np.argmax(lone_cohort))
        notes.warn(
            f"There is only one {noun} in {count(len(set(arms.cohort[lone_cohort])), 'cohort')}, "
            f"first {show(panel.periods[arms.cohort[first]])} "
            f"({_name(panel, arms.only_cluster[first, TREATED])}), and leaving it out empties the "
            "cohort. What rests on it alone has no standard error: use the averages over cohorts."
            f"{_try_placebos(panel)}",
            InferenceWarning,
            topic="lesser",
        )
    is_lone[~np.isin(arms.cohort, list(shared)), TREATED] = False
    if len(others := np.argwhere(is_lone)):
        c, arm = others[0]
        notes.warn(
            f"In {count(len(set(others[:, 0])), 'cohort-period')} one {noun} is a whole sample, "
            f"first {_name(panel, arms.only_cluster[c, arm])} among the "
            f"{('controls', 'treated')[arm]} of {panel.contrast_label(estimator.contrasts[c])}. "
            f"What rests on it alone has no standard error.{_try_placebos(panel) if arm else ''}",
            InferenceWarning,
            topic="few clusters",
        )
