"""Run many samples in parallel, and keep their outcomes to resume from."""

from __future__ import annotations

import argparse
import json
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import transition_did as td

Rows = list[dict[str, Any]]


def parser(description: str | None, samples: int) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--samples", type=int, default=samples)
    options.add_argument("--jobs", type=int, default=-1)
    options.add_argument("--keep", type=Path, help="a folder of the samples so far, to resume from")
    options.add_argument("--write", action="store_true", help="update docs/validation.md")
    return options


def generator(*names: object) -> np.random.Generator:
    """Each case and sample has a stream of its own."""
    return np.random.default_rng([zlib.crc32(str(name).encode()) for name in names])


def judged(low: float, high: float, truth: float) -> dict[str, Any]:
    return {"covers": bool(low <= truth <= high), "width": high - low}


def first_effect(results: Any) -> pd.Series:
    """The overall effect on the first category, and its interval."""
    overall = results.aggregate()
    values = [overall.params.iloc[0], *overall.conf_int().iloc[0]]
    return pd.Series(values, ["estimate", "conf_low", "conf_high"])


def scored(effect: pd.Series, truth: float) -> dict[str, Any]:
    return {"error": effect.estimate - truth} | judged(effect.conf_low, effect.conf_high, truth)


def entry(samples: pd.DataFrame) -> str:
    """The mean error and the coverage."""
    return f"{samples['error'].mean(skipna=False):+z.3f}, {samples['covers'].mean():.0%}"


def _quietly(sample: Callable[..., Rows], case: tuple[Any, ...]) -> Rows:
    warnings.simplefilter("ignore", td.TransitionDiDWarning)
    return sample(*case)


def collect(
    sample: Callable[..., Rows], cases: Sequence[tuple[Any, ...]], args: argparse.Namespace
) -> pd.DataFrame:
    """The rows that ``sample`` gives for each case."""
    kept = args.keep and args.keep / f"{sample.__name__}.jsonl"
    lines = kept.read_text("utf-8").splitlines() if kept and kept.exists() else []
    done = {tuple(case): rows for case, rows in map(json.loads, lines)}
    wanted = [case for case in cases if case not in done]
    tasks = (joblib.delayed(_quietly)(sample, case) for case in wanted)
    results = joblib.Parallel(args.jobs, return_as="generator")(tasks)
    for case, rows in zip(wanted, results, strict=True):
        done[case] = rows
        if kept:
            kept.parent.mkdir(parents=True, exist_ok=True)
            with kept.open("a", encoding="utf-8") as file:
                print(json.dumps([case, rows], default=float), file=file)
    return pd.DataFrame([row for case in cases for row in done[case]])
