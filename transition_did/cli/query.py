"""``--query``: keep the rows that meet a condition, written in the language of a formula's terms.

pandas' own ``query`` overflows in small integers, knows no value labels, and keeps a row whose
missing value "differs" from 30. Here a comparison with a missing value is missing, as in R.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from transition_did.common.checks import count, in_any_case, show
from transition_did.common.notes import Notes
from transition_did.design.checks.survey_codes import blank
from transition_did.design.formula.evaluator import Evaluator
from transition_did.design.formula.term import Term, respelled
from transition_did.design.reading.columns import Columns
from transition_did.exceptions import TransitionDiDError
from transition_did.files.value_labels import with_aliases
from transition_did.files.waves import find_families

_HOW = """Write a condition such as "age >= 25 & state != 'Ohio'". Text goes in quotes."""
_STATA = "Test equality with ==, write !missing(x) for x != ., and '1991-06' for tm(1991m6)."


class Query:
    """A parsed condition, and the ``names`` in it that may be columns."""

    def __init__(self, text: str, dayfirst: bool | None = None) -> None:
        self.text, self._dayfirst = text, dayfirst
        self._term = Term(respelled(" ".join(text.splitlines()), is_formula=False), False)
        try:
            self.names = self._term.names
        except (SyntaxError, ValueError) as error:
            raise self._refusal(f"is no condition. {_HOW} {_STATA}") from error

    def _refusal(self, cause: str) -> TransitionDiDError:
        return TransitionDiDError(f"--query {show(self.text)} {cause}")

    def select(
        self, data: pd.DataFrame, missing_codes: Mapping[str, Any] | None = None
    ) -> tuple[pd.DataFrame, str]:
        """The rows where the condition is true, and a sentence that counts them."""
        table = Columns(with_aliases(data, self.names))
        codes = self._codes_by_name(missing_codes or {}, list(data))
        blank(table, codes, Notes(as_is=codes))  # The design refuses a code that never occurs.
        evaluator = Evaluator(table, {}, Notes(), dayfirst=self._dayfirst, is_strict=True)
        try:
            condition = evaluator.masked(self._term.tree())
            holds, is_unknown = evaluator.as_condition(condition, self.text)
        except Exception as error:  # The condition is the user's own code.
            raise self._refusal(f"cannot be applied: {str(error).rstrip('.')}. {_HOW}") from error
        is_kept = np.asarray(holds == 1) & ~is_unknown
        if not is_kept.any():
            raise self._refusal(f"keeps none of the {count(len(data), 'row')}. Check its values.")
        said = f"--query keeps {is_kept.sum():,} of {count(len(data), 'row')}."
        if n_unknown := int(is_unknown.sum()):
            said += f" Of the others, {n_unknown:,} are dropped for a missing value."
        return data[is_kept].reset_index(drop=True), said

    def _codes_by_name(self, codes: Mapping[str, Any], columns: list[str]) -> dict[str, Any]:
        """Of the columns that it reads. In a wide file, each wave has its variable's codes."""
        families = find_families(columns, list(codes), unit="", time="")
        of_waves = {wave.column: codes[stub] for stub, waves in families.items() for wave in waves}
        known = of_waves | {name: codes[name] for name in codes if name in columns}
        read = {name: in_any_case("column", name, columns) for name in self.names}
        return {name: known[column] for name, column in read.items() if column in known}
