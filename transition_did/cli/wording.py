"""Reword the keywords and calls that a message suggests as the command's flags."""

from __future__ import annotations

import re
import shlex
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # --help loads no heavy library.
    from transition_did.report.summary import Summary

DESIGN_KEYWORDS = (
    "cluster",
    "weights",
    "start",
    "control_group",
    "anticipation",
    "missing",
    "dayfirst",
    "never_treated",
    "absorbing",
    "weight_type",
    "adjust",
    "by",
    "reversal",
    "panel",
    "eligible",
)
_FLAGS = {name: name for name in (*DESIGN_KEYWORDS, "lags", "max_types", "support", "search")}
_FLAGS |= {name: name for name in ("inference", "sheet", "encoding", "category", "link", "seed")}
_FLAGS |= {"n_boot": "draws", "n_types": "types", "n_jobs": "jobs", "n_samples": "samples"}
_FLAGS |= {"labels": "label"}
_NAMES = "|".join(_FLAGS)
_KEYWORD = re.compile(rf"""(?<![\w'-])({_NAMES})=(?:'([^']*)'|"([^"]*)"|(-?\w+(?:[-./]\w+)*))?""")
_BARE_KEYWORD = re.compile(rf"^({_NAMES})(?= must| cannot| names)")

# Advice that names Python, and what takes its place. Terms of a formula work here as they are.
_ADVICE = {
    r" \(--sheet on the command line\)": "",
    r"(pass )?panel=False": r"\1--no-panel",
    r"(the bracket of )?td\.study\(\)": r"\1the study command",
    r"Use TWFEDiD, NonlinearDiD, .* or CustomDiD": "Use --models did,nonlinear,codid,ordinal",
    r"Use TransitionIndependence, TWFEDiD, .* or CustomDiD": "Use ti or the DiD family",
    r"bracket TWFEDiD and TransitionIndependence": "use --models did,ti --bracket",
    r"List them from lowest to highest, as in .*?, or use numbers": "Code them as numbers",
    r"Use results\.pretest\(\) and trend_bounds\(\)": "Use the study command",
    r"never_treated=np\.nan": "--never-treated nan",
    r"fit LastingGapATT with others": "add --models gap with other --lags",
    r"The full report lists": "The report of --out lists",
    r"dayfirst=True": "--dayfirst",
    r"dayfirst=False": "--no-dayfirst",
    r"with `data = pd\.wide_to_long.*`, or on the command line with": "with",
    r", as in data\[.*?\.mask\(.*?\)\. ": " in the file, or drop its rows with --query. ",
    r"Raise max_steps in td\.Search": "Try another --search, or fewer --types",
    r"Read balance\(\)": "Read the balance of the covariates",
    r"See overlap\(\), and consider fewer types or lags": "Consider fewer --types or --lags",
    r"report by_n_types\(\) beside it": "report fits with other --types beside it",
    r"Report aggregate\('simple'\)": "Report the overall ATT",
    r", or use results\.sensitivity\(\)": ", or compare the methods with fit --bracket",
    r", or draw from to_frame\(\)": "",
    r"with pd\.qcut\(x, 4\)|with pd\.cut": "with a term such as I(x > 40)",
    r", for instance with pd\.qcut": " in the file",
    r", as with \.dt\.to_period\('Y'\)": " in the file",
    r"convert it with \.astype\(str\)": "save it as text",
    r"with \.str\.strip\(\)\.str\.lower\(\)|with \.replace\(\)": "in the file",
    r", or index the frame by \(unit, time\)": "",
    r"make the column before you call the formula": "add the column to the file",
    r"name the encoding": "pass --encoding",
    r"Name another encoding": "Pass another --encoding",
    r"Leave the sheet out": "Leave out --sheet",
}


def with_flags(message: str) -> str:
    for python, plain in _ADVICE.items():
        message = re.sub(python, plain, message)
    message = _BARE_KEYWORD.sub(r"\1=", message)
    return _KEYWORD.sub(_as_flag, message)


def reworded(summary: Summary) -> Summary:
    """The summary, with flags in its sentences. Its cells hold the user's labels, and stay."""
    for sentences in (summary.alerts, summary.notes, summary.warnings):
        sentences[:] = map(with_flags, sentences)
    summary.extra_txt = summary.extra_txt and with_flags(summary.extra_txt)
    return summary


def _as_flag(match: re.Match[str]) -> str:
    flag, value = _FLAGS[match[1]].replace("_", "-"), match[2] or match[3] or match[4]
    return f"--{flag} {shlex.quote(value)}" if value else f"--{flag}"
