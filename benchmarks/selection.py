"""Each model's bias and coverage under the laws of assignment.py: python benchmarks/selection.py"""

from __future__ import annotations

import argparse
import warnings
import zlib
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from assignment import FORMULA, LAWS
from pages import publish

import transition_did as td

N_BOOT = 99
MIXTURE_SAMPLES = range(0, 100, 10)  # It is the slowest model, and its errors are plain to see.
MODELS = {
    "DiD": td.TWFEDiD,
    "TI": td.TransitionIndependence,
    "TI, all lags": partial(td.TransitionIndependence, lags="all"),
    "Mixture": td.MixtureTransitionATT,
    "Lasting": td.LastingTypesATT,
}
BRACKETED = ("Lasting", "TI, all lags")


def one_sample(law: str, number: int) -> list[dict[str, object]]:
    warnings.simplefilter("ignore", td.TransitionDiDWarning)
    world = LAWS[law](np.random.default_rng([zlib.crc32(law.encode()), number]))
    design, truth = td.PanelDesign.from_formula(FORMULA, world.data()), world.truth()
    fits = {
        name: make(design).fit(N_BOOT, number, n_jobs=1)
        for name, make in MODELS.items()
        if name != "Mixture" or number in MIXTURE_SAMPLES
    }
    frame = td.compare(fits).to_frame().query("category == 'employed'").set_index("method")
    frame.loc["Bracket"] = (
        td.compare({name: fits[name] for name in BRACKETED}).bracket().loc["employed"]
    )
    return [
        {
            "law": law,
            "number": number,
            "method": method,
            "truth": truth,
            "error": row["estimate"] - truth,
            "covers": row["conf_low"] <= truth <= row["conf_high"],
            "width": row["conf_high"] - row["conf_low"],
            "n_types": getattr(fits.get(method), "n_types", np.nan),
            "pretest": fits[method].pretest().pvalue if method == "Lasting" else np.nan,
        }
        for method, row in frame.iterrows()
    ]


def report(samples: pd.DataFrame, write: bool) -> None:
    overview, detail = [], []
    for law, own in samples.groupby("law", sort=False):
        by = dict(list(own.groupby("method")))
        cells = {m: f"{by[m]['error'].mean():+.3f}, {by[m]['covers'].mean():.0%}" for m in MODELS}
        overview.append({"Law": law, "True ATT": f"{own['truth'].mean():+.3f}"} | cells)
        lasting, bracket = by["Lasting"], by["Bracket"]
        error = lasting["error"]
        detail.append(
            {
                "Law": law,
                "Samples": len(lasting),
                "Bias (its error)": f"{error.mean():+.4f} ({error.sem():.4f})",
                "S.d.": f"{error.std():.3f}",
                "Coverage": f"{lasting['covers'].mean():.1%}",
                "Width": f"{lasting['width'].mean():.3f}",
                "Mean types": f"{lasting['n_types'].mean():.1f}",
                "Pre-test rejects": f"{(lasting['pretest'] < 0.05).mean():.1%}",
                "Bracket covers": f"{bracket['covers'].mean():.1%}",
                "Its width": f"{bracket['width'].mean():.3f}",
            }
        )
    publish("validation.md", "laws", overview, write)
    publish("validation.md", "lasting", detail, write)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=LAWS, default=list(LAWS))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument(
        "--keep", type=Path, help="a CSV file of the samples so far, to resume from"
    )
    parser.add_argument("--write", action="store_true", help="update docs/validation.md")
    args = parser.parse_args()
    rows = pd.read_csv(args.keep).to_dict("records") if args.keep and args.keep.exists() else []
    done = {(row["law"], row["number"]) for row in rows}
    wanted = [(law, n) for n in range(args.samples) for law in args.only if (law, n) not in done]
    tasks = (joblib.delayed(one_sample)(*task) for task in wanted)
    for sample in joblib.Parallel(args.jobs, return_as="generator")(tasks):
        rows += sample
        if args.keep:
            pd.DataFrame(sample).to_csv(
                args.keep, mode="a", header=not args.keep.exists(), index=False
            )
    report(pd.DataFrame(rows), args.write)


if __name__ == "__main__":
    main()
