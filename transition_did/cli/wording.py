"""Spell the keywords in a message as the command's flags.

Advice that differs in more than that is worded where it is given, by `notes.advice`.
"""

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
    "window",
)
_FLAGS = {name: name for name in (*DESIGN_KEYWORDS, "lags", "max_types", "support", "search")}
_FLAGS |= {name: name for name in ("inference", "sheet", "encoding", "category", "link", "seed")}
_FLAGS |= {"scale": "scale", "base": "base", "mixture": "mixture"}
_FLAGS |= {"pool_cohorts": "pool_cohorts", "membership": "membership"}
_FLAGS |= {"n_boot": "draws", "n_types": "types", "n_jobs": "jobs", "n_samples": "samples"}
_FLAGS |= {"labels": "label", "missing_codes": "missing-code"}
_NAMES = "|".join(_FLAGS)
_KEYWORD = re.compile(rf"""(?<![\w'-])({_NAMES})=(?:'([^']*)'|"([^"]*)"|(-?\w+(?:[-./]\w+)*))?""")
_BARE_KEYWORD = re.compile(rf"^({_NAMES})(?= must| cannot| names)")


def with_flags(message: str) -> str:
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
    if value == "False":
        return f"--no-{flag}"
    if value in (None, "True"):
        return f"--{flag}"
    return f"--{flag} {shlex.quote(value.removeprefix('np.'))}"
