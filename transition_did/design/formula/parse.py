"""Parse ``outcome ~ treatment [+ covariates] | unit + time``."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from transition_did.common.checks import listing, show
from transition_did.design.formula.term import Term, named_column, respelled
from transition_did.exceptions import TransitionDiDError

_FORM = "Write it as 'outcome ~ treatment + covariates | unit + time', as in 'y ~ d | id + year'."


@dataclass(frozen=True)
class PanelFormula:
    """The parts of a formula. ``treatment`` holds one term, or the factors of an interaction."""

    outcome: Term
    treatment: tuple[Term, ...]
    has_main_effects: bool
    covariates: tuple[tuple[Term, ...], ...]  # each a product of factors
    panel: tuple[Term, ...]

    @property
    def covariate_factors(self) -> list[Term]:
        return list(dict.fromkeys(factor for term in self.covariates for factor in term))

    @property
    def names(self) -> list[str]:
        """Every name that may be a column's, the outcome's first."""
        terms = (self.outcome, *self.treatment, *self.covariate_factors, *self.panel)
        return list(dict.fromkeys(name for term in terms for name in term.names))

    @classmethod
    def parse(cls, formula: str, needs_unit: bool = True) -> PanelFormula:
        left, right, panel = _split(formula)

        def malformed(cause: str) -> TransitionDiDError:
            return TransitionDiDError(f"The formula {show(formula)} {cause}. {_FORM}")

        if len(left) != 1 or len(left[0]) != 1:
            raise malformed("needs exactly one outcome before '~'")
        if not right:
            raise malformed("has no treatment")
        shapes = [[1, 1]] if needs_unit else [[1, 1], [1]]
        if panel is not None and [len(term) for term in panel] not in shapes:
            raise malformed(
                "needs exactly two different columns after '|', the unit and the time (for "
                "repeated cross-sections, pass panel=False, and the time will do)"
            )
        first = right[0]
        # 'a*b' arrives as a, b, a:b: the treatment is then the interaction.
        crossed = [term for term in right if len(first) == 1 and len(term) > 1 and first[0] in term]
        treatment = crossed[0] if crossed else first
        rest = [term for term in right if term != treatment]
        main_effects = [term for term in rest if len(term) == 1 and term[0] in treatment]
        covariates = [term for term in rest if term not in main_effects]
        factors = [factor for term in covariates for factor in term]
        if any(len(term) > len(treatment) > 1 and {*treatment} < {*term} for term in covariates):
            raise TransitionDiDError(
                f"The formula {show(formula)} has a product of three. For triple differences, keep "
                "the treatment, as in group*post, and name the third factor in eligible=. For "
                "effects by subgroup, name it in by=."
            )
        if reused := [term.text for term in factors if term in (*treatment, left[0][0])]:
            raise malformed(f"uses {listing(reused[:1])} as a covariate and in another role")
        if any(term.argument_of("cohort") for term in factors):
            raise malformed("has cohort() among the covariates; the treatment comes first")
        if any(term.is_marked("baseline") for term in (*left[0], *treatment)):
            raise malformed("has baseline() around its outcome or treatment, not a covariate")
        if misused := [term.text for term in factors if _misuses_baseline(term)]:
            raise malformed(
                f"has {listing(misused[:1])}, but baseline() goes around one whole covariate, as "
                "in baseline(a) + baseline(np.log(b))"
            )
        return cls(
            outcome=left[0][0],
            treatment=treatment,
            has_main_effects=bool(main_effects),
            covariates=tuple(covariates),
            panel=tuple(term[0] for term in panel or ()),
        )


def _misuses_baseline(term: Term) -> bool:
    """Inside another function, or with further arguments, it would be silently ignored."""
    calls = [
        node
        for node in ast.walk(term.tree())
        if isinstance(node, ast.Call) and named_column(node.func) == "baseline"
    ]
    has_more = any(len(call.args) != 1 or call.keywords for call in calls)
    return has_more or (bool(calls) and not term.is_marked("baseline"))


_Terms = list[tuple[Term, ...]]


def _split(formula: str) -> tuple[_Terms, _Terms, _Terms | None]:
    if not isinstance(formula, str):
        raise TransitionDiDError(
            f"The formula must be text, not a {type(formula).__name__}. {_FORM}"
        )
    try:
        _check_powers(formula)
        parsed = Formula(respelled(formula), _ordering="none")
    except (FormulaicError, SyntaxError) as error:
        cause = re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()[0].rstrip(".")
        raise TransitionDiDError(
            f"The formula {show(formula)} is malformed: {cause}. {_FORM} "
            "Put a name with spaces in backticks."
        ) from error
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    parts = right if isinstance(right, tuple) else (right,)
    if left is None or isinstance(left, tuple) or len(parts) > 2:
        raise TransitionDiDError(
            f"The formula {show(formula)} needs an outcome, one '~' and at most one '|'. {_FORM}"
        )
    return _terms(left), _terms(parts[0]), _terms(parts[1]) if len(parts) == 2 else None


def _check_powers(formula: str) -> None:
    """Among terms, a power crosses a variable with itself, which leaves just the variable."""
    crossed: list[str] = []  # the factors of the interaction so far
    tokens = [token.token for token in tokenize(formula)]
    for i, token in enumerate(tokens):
        before = tokens[max(i - 3, 0) : i]
        if token.startswith("#"):
            raise TransitionDiDError(
                f"The formula {show(formula)} has Stata's '#'. Write a:b for a#b, a*b for a##b, "
                "and age + I(age**2) for c.age##c.age, with C(a) for i.a."
            )
        if before[::2] == ["(", ")"]:
            before = before[:2]
        is_power = token in ("**", "^") and before[-1:] not in ([], [")"])
        if is_power or (token in crossed and token.strip(":*()+-")):
            name = before[-1] if is_power else token
            exponent = "".join(tokens[i + 1 : i + 2]) if is_power else 2
            if is_power and str(exponent).isidentifier():
                raise TransitionDiDError(
                    f"The formula {show(formula)} has fixest's {name}^{exponent}. For a unit that "
                    f"takes both columns, write "
                    f"I({name}.astype(str) + '-' + {exponent}.astype(str)). "
                    f"Among covariates, write C({name}):C({exponent})."
                )
            raise TransitionDiDError(
                f"The formula {show(formula)} crosses {show(name)} with itself, to no effect. "
                f"For a power, write I({name}**{exponent})."
            )
        continues = token in (":", "*") or before[-1:] in ([":"], ["*"])
        crossed = [*crossed, token] if continues else [token]


def _terms(part: Any) -> _Terms:
    terms = [
        tuple(
            Term(factor.expr, factor.eval_method.value == "lookup")
            for factor in term.factors
            if factor.eval_method.value != "literal"
        )
        for term in part
    ]
    return [term for term in terms if term]
