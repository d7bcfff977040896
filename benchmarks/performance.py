"""The search's quality and the package's speed: python benchmarks/performance.py"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from large_panels import awkward, scaling
from pages import publish
from paper_panels import panels
from speed_targets import models, peers
from surveys import survey_rows
from timing import Rows, ratio, seconds

import transition_did as td
from transition_did.mixture import em
from transition_did.mixture.chains import ChainLikelihood
from transition_did.mixture.likelihood import Sequences


def speedups(fit: Callable[..., Any], pairs: int) -> np.ndarray:
    """The quartiles of one thread's time over two threads', each pair run back to back."""
    ratios = [
        seconds(partial(fit, n_jobs=1)) / seconds(partial(fit, n_jobs=2)) for _ in range(pairs)
    ]
    return np.quantile(ratios, [0.25, 0.5, 0.75])


def search() -> Rows:
    designs = panels()
    td.MixtureTransitionATT(designs["ADA"], 2).fit(0, search="quick")  # Load the kernel.
    for name, n_types in (("ADA", 2), ("Norway", 9)):
        model, start = td.MixtureTransitionATT(designs[name], n_types), time.perf_counter()
        llf = np.array([model.fit(0, seed).llf for seed in range(10)])
        middle = time.perf_counter()
        paper = model.fit(0, search="paper").llf
        ours, theirs = (middle - start) / 10, time.perf_counter() - middle
        yield (
            f"Log-likelihood of the default search, {name}, {n_types} types, seeds 0 to 9",
            f'{llf.min():.3f} to {llf.max():.3f}; `"paper"` reaches {paper:.3f}',
        )
        yield (
            'Its mean time, as a share of that of `"paper"`',
            f"{ours / theirs:.3f} ({ours:.2f} s and {theirs:.1f} s)",
        )
        elapsed = seconds(td.MixtureTransitionATT(designs[name]).fit)
        yield f"The mixture on {name}, with BIC and 999 draws", f"{elapsed:.1f} s"
    ada = designs["ADA"]
    whole = seconds(td.MixtureTransitionATT(ada, 2).fit, 3)
    yield "The mixture on ADA, with 2 types and 999 draws", f"{whole:.1f} s"
    yield (
        "Lasting types on ADA, with BIC and 999 draws, as a multiple of the mixture's time",
        ratio(td.LastingTypesATT(ada).fit, td.MixtureTransitionATT(ada).fit, 3),
    )


def numpy_step(entries: np.ndarray, rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """One vectorised EM step over all units. ``entries`` is (units, periods)."""
    logs = np.log(table)[entries].sum(axis=1)
    posterior = np.exp(logs - logs.max(axis=1, keepdims=True))
    posterior /= posterior.sum(axis=1, keepdims=True)
    flat, n_periods = entries.ravel(), entries.shape[1]
    counts = np.array([np.bincount(flat, np.repeat(tau, n_periods)) for tau in posterior.T])
    totals = np.array([np.bincount(rows, of_type) for of_type in counts])
    totals[:, 0] = totals[:, 0].sum()
    return (counts / totals[:, rows]).T


def kernel() -> Rows:
    design = panels()["ADA"]
    paths = design.panel.paths
    sequences = Sequences.of(paths.outcomes, paths.cohort, paths.cells, paths.n_categories)
    likelihood = ChainLikelihood.build(sequences, 1, 0)
    weights = likelihood.sequences.pool(paths.weights)
    tables = likelihood.normalise(likelihood.random(weights, 2, 8, np.random.default_rng(0)))
    by_sequence = likelihood.usage.indices.reshape(len(weights), -1)
    entries = likelihood.sequences.spread(by_sequence)[design.panel.sample.path]
    expected = numpy_step(entries, likelihood.row, tables[0])
    np.testing.assert_allclose(
        em.plain_steps(likelihood, tables, weights, 1)[0][0], expected, atol=1e-9
    )
    slow = seconds(lambda: numpy_step(entries, likelihood.row, tables[0]), 50)
    fast = seconds(lambda: em.plain_steps(likelihood, tables, weights, 1000), 9) / 8000
    yield (
        "One EM step per start against NumPy by unit, ADA, 2 types",
        f"{slow / fast:.0f} times faster ({1e6 * fast:.1f} µs and {1e3 * slow:.1f} ms)",
    )
    model = td.MixtureTransitionATT(design, 2)
    for name, n_boot, preset in (
        ("default fit with 999 draws", 999, "default"),
        ('`"paper"` search', 0, "paper"),
    ):
        fit = partial(model.fit, n_boot, search=preset)
        low, median, high = speedups(fit, 31 if n_boot else 5)
        yield (
            f"Two threads against one, ADA, {name}",
            f"{median:.2f} times faster (quartiles {low:.2f} and {high:.2f})",
        )


FIRST_USE = """
import time, transition_did as td
simulated = td.simulate(n_units=100)
model = td.MixtureTransitionATT.from_formula(simulated.formula, simulated.data, n_types=2)
start = time.perf_counter()
model.fit(0, search="quick")
print(time.perf_counter() - start)
"""


def compilation() -> Rows:
    command = [sys.executable, "-c", FIRST_USE]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        first, second = (float(subprocess.check_output(command, env=environment)) for _ in range(2))
    yield "First mixture fit, then in a new process", f"{first:.1f} s, then {second:.1f} s"


PARTS = {
    part.__name__: part
    for part in (survey_rows, peers, models, search, kernel, scaling, awkward, compilation)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.only:
        measure = "Time, as a share of the other's" if name in ("peers", "models") else "Measured"
        rows = [dict(zip(("Job", measure), row, strict=True)) for row in PARTS[name]()]
        publish("performance.md", name, rows, args.write)


if __name__ == "__main__":
    main()
