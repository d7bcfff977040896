"""Parse ``outcome ~ treatment [+ covariates] | unit + time``."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser.algos.tokenize import tokenize

from transition_did.common.checks import listing, show
from transition_did.exceptions import TransitionDiDError

_FORM = "Write it as 'outcome ~ treatment + covariates | unit + time', as in 'y ~ d | id + year'."
MARKERS = ("C", "cohort", "baseline")

# Stata's and R's logic, as Python's.
_SPELLINGS = {"&&": " and ", "||": " or ", "!": " not ", "~=": "!=", "%in%": " in "}
# Among a formula's terms, these signs mean something else.
_OUTSIDE_FORMULAS = {"&": " and ", "|": " or ", "~": " not ", "^": "**"}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|&&?|\|\|?|[!~]=?|\^|%in%(?=\s*[\[(]\s*['"\d-])""")


def respelled(text: str, is_formula: bool = True) -> str:
    """A formula, or a condition that stands alone, with its logic in Python's words."""
    spellings = _SPELLINGS if is_formula else _SPELLINGS | _OUTSIDE_FORMULAS
    return _TOKEN.sub(lambda token: spellings.get(token[0], token[0]), text)


@dataclass(frozen=True)
class Term:
    """A column or a Python expression in a formula."""

    text: str
    is_column: bool

    def tree(self) -> ast.expr:
        if self.is_column:
            return ast.parse(f"Q({self.text!r})", mode="eval").body
        source = _TOKEN.sub(_unquoted, self.text)
        return ast.parse(source.strip(), mode="eval").body

    def argument_of(self, function: str) -> Term | None:
        """The term inside ``function(...)``, if this term is such a call."""
        if self.is_column:
            return None
        match self.tree():
            case ast.Call(ast.Name(called), [inner, *_]) if called == function:
                return Term(ast.unparse(inner), False)
        return None

    def mentions(self, value: Any) -> bool:
        """Whether the term spells out this text, or this number."""
        constants = [node.value for node in ast.walk(self.tree()) if isinstance(node, ast.Constant)]
        if isinstance(value, str):
            return value in constants
        negated = [node.operand for node in ast.walk(self.tree()) if isinstance(node, ast.UnaryOp)]
        return value in [*constants, *(-ast.literal_eval(n) for n in negated if _is_number(n))]

    def is_marked(self, marker: str) -> bool:
        """Whether ``marker`` is among the wrappers around the term."""
        inner = self._unwrapped
        return inner is not None and (bool(self.argument_of(marker)) or inner.is_marked(marker))

    @cached_property
    def _unwrapped(self) -> Term | None:
        return next(filter(None, map(self.argument_of, MARKERS)), None)

    @cached_property
    def name(self) -> str:
        """The term without wrappers that only mark it, such as ``C()``."""
        inner = self._unwrapped
        return inner.name if inner else named_column(self.tree()) or self.text

    @property
    def names(self) -> list[str]:
        """Every name in the term that may be a column's."""
        nodes = list(ast.walk(self.tree()))
        called = [node.func for node in nodes if isinstance(node, ast.Call)]
        found = (named_column(node) for node in nodes if node not in called)
        return list(dict.fromkeys(filter(None, found)))


def _is_number(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float)


def _unquoted(token: re.Match[str]) -> str:
    return f"Q({token[0][1:-1]!r})" if token[0].startswith("`") else token[0]


def named_column(node: ast.AST) -> str | None:
    """The column that ``x``, ``first.treat`` or ``Q("a b")`` would name."""
    match node:
        case ast.Name(name):
            return name
        case ast.Attribute(owner, attribute) if not isinstance(owner, ast.Call):
            stem = named_column(owner)
            return stem and f"{stem}.{attribute}"
        case ast.Call(ast.Name("Q"), [ast.Constant(name)]):
            return str(name)
    return None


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
