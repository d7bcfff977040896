"""From a panel to a bracket of estimates and its reasons, in one call."""

from __future__ import annotations

import inspect
import os
from collections.abc import Mapping
from typing import Any, get_args

import pandas as pd

from transition_did.common.checks import as_category, one_of, show, unknown
from transition_did.common.notes import Notes, quiet
from transition_did.common.parallel import Runner
from transition_did.common.writing import as_path, replacing
from transition_did.design.sample.panel import Panel
from transition_did.exceptions import EstimationWarning, TransitionDiDError
from transition_did.fitting.averages import Scale
from transition_did.fitting.scales import MEAN, require_scores
from transition_did.inference.choice import as_seed, make_replicates
from transition_did.models.panel_design import PanelDesign
from transition_did.report import figures
from transition_did.report.labels import Labels
from transition_did.report.tables.summary import ShownAsSummary, Summary
from transition_did.results.base_results import Results
from transition_did.studies.brackets import subgroup_brackets
from transition_did.studies.comparison import Comparison
from transition_did.studies.lineup import Lineup, Maker, checked_models
from transition_did.studies.rule import DID, GAP, HAZARD, MANY_LAGS, MIXTURE, TI, Selection
from transition_did.studies.text.cautions import cautions
from transition_did.studies.text.details import details
from transition_did.studies.text.findings import Findings
from transition_did.studies.text.study_report import Report
from transition_did.studies.text.study_summary import one_screen
from transition_did.studies.text.study_text import StudyText

_FIT_OPTIONS = ("n_boot", "seed", "n_jobs", "progress", "inference")
_AGREEMENT = (
    "Models that agree can all be wrong. If something else moved the treated or their controls "
    "when treatment began, every model takes it for an effect, and no pre-test can see it."
)


def study(
    design: PanelDesign | str,
    data: Any = None,
    selection: Selection = "unknown",
    *,
    models: Mapping[str, Maker] | None = None,
    category: str | None = None,
    scale: Scale = "absolute",
    mixture: bool = True,
    **options: Any,
) -> Study:
    """Fit the models that suit how the treated were picked, and bracket their estimates.

    Parameters
    ----------
    design, data
        A `PanelDesign`; or a formula and a data frame.
    selection
        How the treated were picked: for their ``"outcomes"``, as by a rule of eligibility; for
        who or where they are, as ``"groups"``; or in a way that is ``"unknown"``.
    models
        Names, and functions from a design to a model, to show beside the bracket.
    category
        The category that the sentences explain. By default it is a flag's yes, or all alike.
    scale
        ``"absolute"`` answers in percentage points, ``"relative"`` in percent of the share that
        the treated would have had, and ``"log_odds"`` in the log odds of that share. ``"mean"``
        answers for the mean of an outcome's numbers or codes.
    mixture
        False skips the paper's mixture, which takes most of the time. DiD then takes its place.
    options
        Those of `TransitionIndependence.fit`, and with a formula those of
        `PanelDesign.from_formula`.

    Examples
    --------
    >>> data = td.datasets.load_labor_force()
    >>> list(td.study("lfs ~ treat | id + month", data, n_boot=99, mixture=False).bracket())
    ['low', 'high', 'conf_low', 'conf_high']
    """
    if isinstance(design, PanelDesign) and isinstance(data, str):
        data, selection = None, one_of("selection", data, get_args(Selection))
    one_of("selection", selection, get_args(Selection))
    design, options = _design_and_options(design, data, options)
    one_of("scale", scale, get_args(Scale))
    if mixture not in (True, False):
        raise TransitionDiDError(f"mixture must be True or False, not {show(mixture)}.")
    category = _explained(design.panel, category, scale)
    others = {} if models is None or models == {} else checked_models(design, models)

    lineup, runner = Lineup(design, options), Runner(1, options.get("progress", "auto"))
    with quiet(), runner.bar("Study"):
        lineup.fit_all(selection, others, mixture)
        found = Findings(lineup, category, scale, lineup.design.describe())
        names, warned = _public_names(lineup), cautions(found)
        text = StudyText(
            category=category,
            in_bracket=[names[name] for name in lineup.in_bracket],
            effects=[*found.answer(), *design.panel.alerts],
            reasons=[*found.reasons(), _AGREEMENT],
            warnings=list(warned.ranked),
            other_warnings=list(warned.others),
            details=details(found),
            warnings_in_brief=[note.cause or note.statement for note in warned.ranked],
            labels={public: found.labels[name] for name, public in names.items()},
            scale=scale,
            description=found.description,
            has_pretests=lineup.has_pretests,
        )
    given = Notes(design.panel.notes)  # when the design was built
    for warning in warned.ranked:
        given.give(warning, EstimationWarning)
    fits = {public: lineup.fits[name] for name, public in names.items()}
    for name, fit in lineup.others.items():
        fits[f"{name} (yours)" if name in (*fits, DID, GAP, TI) else name] = fit
    return Study(Comparison(fits), text)


def _explained(panel: Panel, category: str | None, scale: Scale) -> str:
    if scale == "mean":
        require_scores(panel.names.outcome, panel.categories, bool(panel.names.scores))
        if category not in (None, MEAN):
            raise TransitionDiDError("The mean is of all categories. Leave out category=.")
        return MEAN
    reported = panel.reported
    default = next(iter(reported)) if len(reported) == 1 else panel.names.headline
    return as_category(category, reported) or default


def _public_names(lineup: Lineup) -> dict[str, str]:
    """The keys of `Study.fits`, the members first. A user's model keeps a name that is new here."""
    names = {name: name for name in (*lineup.in_bracket, *lineup.fits)}
    if MANY_LAGS in names:
        lags = lineup.fits[MANY_LAGS].model.lags
        names[MANY_LAGS] = f"{TI}, {lags} lags" if lags > 1 else TI
    for name in {MIXTURE, HAZARD} & set(names) & set(lineup.others):
        names[name] = f"{name} (the study's)"
    return names


def _design_and_options(
    design: Any, data: Any, options: dict[str, Any]
) -> tuple[PanelDesign, dict[str, Any]]:
    """Bad options are refused here, or each model would be left out for them."""
    of_design = list(inspect.signature(PanelDesign.from_formula).parameters)[2:]
    valid = [*_FIT_OPTIONS, *of_design] if isinstance(design, str) else list(_FIT_OPTIONS)
    for name in options:
        if name not in valid:
            raise unknown(
                "option", name, ["selection", "models", "category", "scale", "mixture", *valid]
            )
    if isinstance(design, str):
        keywords = {name: options.pop(name) for name in of_design if name in options}
        design = PanelDesign.from_formula(design, data, **keywords)
    elif not isinstance(design, PanelDesign) or data is not None:
        raise TransitionDiDError(
            "study takes a PanelDesign, or a formula and its data, as in "
            "td.study('y ~ treat | id + year', data)."
        )
    options["seed"] = as_seed(options.get("seed", 0))  # One number, so that all share their draws.
    inference, n_boot = options.get("inference", "auto"), options.get("n_boot", 999)
    make_replicates(design.panel.sample, inference, n_boot, options["seed"])
    Runner(options.get("n_jobs"))
    return design, options


class Study(ShownAsSummary):
    """The outcome of `study`.

    Attributes
    ----------
    findings : list of str
        Plain sentences, the most important first.
    fits : dict
        Every model's results by name, in the bracket or beside it.
    in_bracket : list of str
        The names of those that the bracket spans.
    comparison : Comparison
        All the fits side by side, for tables and differences. Its bracket is the study's.
    warnings : list of str
        Every warning of the fits. The findings give only those that could change the conclusion.
    """

    def __init__(self, comparison: Comparison, text: StudyText) -> None:
        self.comparison, self._text = comparison, text
        self.fits: dict[str, Results] = comparison.fits
        self.in_bracket = list(text.in_bracket)
        comparison._spanned = text.in_bracket  # noqa: SLF001
        comparison._scale = text.scale  # noqa: SLF001
        self.warnings = [*text.warnings, *text.other_warnings]
        self.findings = [*text.effects, *text.warnings, *text.reasons, *text.details]

    def bracket(self, alpha: float = 0.05, *, by_subgroup: bool = False) -> pd.DataFrame:
        """By category, the lowest and highest estimate in the bracket, and its interval.

        It is no bound. It covers the effect if one member's assumption holds, or if two err on
        opposite sides. The numbers are on the study's ``scale``, and not in percent. With
        ``by_subgroup`` there is one for each subgroup of the design's ``by``.
        """
        if not by_subgroup:
            return self.comparison.bracket(alpha)
        members = [self.fits[name] for name in self.in_bracket]
        return subgroup_brackets(members, self._text.scale, alpha)

    def summary(self) -> Summary:
        """The answer, one table, why the models disagree, and the warnings that matter most."""
        with quiet():
            return one_screen(self.fits, self.bracket(), self._text)

    def plot(
        self,
        category: str | None = None,
        ax: Any = None,
        *,
        labels: Mapping[str, str] | None = None,
    ) -> figures.Figure:
        """Draw each model's overall effect over the bracket, in the unit of the study's text.

        The models that are not in the bracket are in square brackets.
        """
        return report_of(self, category, labels).overall(ax)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the findings, figures, tables and every warning as one self-contained page."""
        target = as_path(path)
        with quiet():
            content = report_of(self).page()
        with replacing(target) as file:
            file.write(content.encode())

    def save(self, path: str | os.PathLike[str], *, unit_data: bool = False) -> None:
        """Write the study to a file that `load` opens. It holds the fits as `Results.save` does."""
        self.comparison._save(path, unit_data, "Study", text=self._text._asdict())  # noqa: SLF001


def report_of(
    found: Study, category: str | None = None, labels: Mapping[str, str] | None = None
) -> Report:
    bracket = found.bracket()
    names = Labels.of(labels, bracket.index, n_types=0).categories
    return Report(found.fits, bracket, found._text, category, names)  # noqa: SLF001
