"""Save fits of simulated panels, and their numbers: python tests/released/saved.py FOLDER

Run on a released commit, this writes the files that later versions must open.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from panels import FORMULA, design_of, fit, random_panel

import transition_did as td


def objects():
    data = random_panel(11, 400, states="ab", cohorts=(4, 5))
    places = data.assign(c=data["c"].where(data["g"] == 0, 100 + data["g"]))
    once = data.assign(
        y=(data["z"] * (data["id"] % 3 != data["t"] % 3)).groupby(data["id"]).cummax()
    )
    clustered = design_of(data, cluster="c")
    return {
        "mixture": fit("mixture", design_of(data), 9),
        "jackknife": fit("ti", clustered, inference="jackknife"),
        "few_treated": fit("did", design_of(places, cluster="c"), inference="few_treated"),
        "hazard": td.HazardDiD(design_of(once)).fit(9),
        "comparison": td.compare(
            {name: fit(name, clustered, inference="analytic") for name in ("did", "logit", "ti")}
        ),
        "study": td.study(FORMULA, data, n_boot=9),
    }


def numbers(saved):
    """Sums of squares stand for whole tables, to keep the file short."""
    if isinstance(saved, td.Study):
        frames = {"bracket": saved.bracket(), "effects": saved.comparison.to_frame()}
    elif isinstance(saved, td.Comparison):
        frames = {"effects": saved.to_frame(), "differences": saved.differences("ti").to_frame()}
    else:
        frames = {"effects": saved.att.to_frame(), "event study": saved.event_study().to_frame()}
    columns = ("estimate", "std_error", "low", "high", "conf_low", "conf_high")
    return {
        name: [float(np.nansum(frame[column] ** 2)) for column in columns if column in frame]
        for name, frame in frames.items()
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, made = Path(sys.argv[1]), objects()
    folder.mkdir(exist_ok=True)
    for name, saved in made.items():
        saved.save(folder / f"{name}.zip")
    expected = {name: numbers(saved) for name, saved in made.items()}
    (folder / "numbers.json").write_text(json.dumps(expected, indent=1) + "\n")
