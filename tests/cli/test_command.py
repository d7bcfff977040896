import inspect
import re
import subprocess
import sys

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from panels import FORMULA, design_of, fit, random_panel

import transition_did as td
from transition_did.cli import main
from transition_did.cli.arguments import parser

DATA = random_panel(n=400).assign(y=lambda f: f["y"].replace({"a": "=a", "b": "<b>"}))
FAST = ["--draws", "19", "--types", "2", "--search", "quick"]


@pytest.fixture
def file(tmp_path):
    DATA.to_stata(tmp_path / "panel.dta")
    return str(tmp_path / "panel.dta")


def test_flags_reach_the_design_and_names_match_in_any_case(file, capsys):
    flags = "--cluster C --weights W --anticipation 1 --seed 3 --lags 2 --category C --models ti"
    assert main(["fit", "Y ~ cohort(G) | ID + T", file, *FAST, *flags.split()]) == 0
    design = design_of(DATA, cluster="c", weights="w", anticipation=1)
    expected, printed = td.TransitionIndependence(design, 2).fit(19, 3), capsys.readouterr()
    assert re.search(
        rf"\nc +{expected.params['c']:.4f}\n +\({expected.bse['c']:.4f}\)", printed.out
    )
    assert printed.err == ""


def test_out_writes_everything_once(file, tmp_path, capsys, pdflatex):
    out = tmp_path / "results"
    command = ["fit", FORMULA, file, *FAST, "--models", "did,mixture", "--out", str(out)]
    assert main(command) == 0
    effects = pd.read_csv(out / "effects.csv").set_index(["method", "estimand", "category"])
    assert effects["estimate"]["DiD", "static_twfe", "'=a"] == pytest.approx(
        fit("did", design_of(DATA)).params["=a"]
    )
    report = (out / "report.html").read_text("utf-8")
    assert report.count('src="data:image/png') == len(list(out.glob("*.png"))) == 9
    assert not re.search("<b>|https?://", report)
    pdflatex((out / "comparison.tex").read_text("utf-8"))
    (out / "effects.csv").write_text("mine")
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (out / "effects.csv").read_text() == "mine"
    assert main([*command, "--overwrite", "--models", "did", "--category", "c"]) == 0
    assert (out / "effects.csv").read_text() != "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["yy ~ d | id + t"], "Did you mean 'y'"),
        (["y ~ d | t + id"], "swapped"),
        (["y ~ I(g > 0) | id + t"], "start="),
        ([FORMULA, "--models", "mixtur"], "Did you mean 'mixture'"),
        ([FORMULA, "--types", "60"], "n_types=60 exceeds"),
        ([FORMULA, "--draws", "-1"], "n_boot must be"),
        ([FORMULA, "--category", "zz"], "Unknown category"),
        ([FORMULA, "--models", "hazard"], "Hazard"),
        ([FORMULA, "--link", "logistic"], "Did you mean 'logit'"),
        ([FORMULA, "--inference", "jacknife"], "Did you mean 'jackknife'"),
        ([FORMULA, "--label", "c"], "OLD=NEW"),
        ([FORMULA, "--label", "zz=Z"], "Unknown category or variable 'zz'"),
        ([FORMULA, "--support", "trimm"], "Did you mean 'trim'"),
        ([FORMULA, "--scale", "relativ"], "Did you mean 'relative'"),
    ],
)
def test_a_users_error_is_one_line_and_status_2(file, capsys, arguments, message):
    assert main(["fit", arguments[0], file, *arguments[1:]]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert message in printed.err


def test_an_ambiguous_case_is_refused(tmp_path, capsys):
    DATA.assign(id2=DATA["id"], ID2=DATA["id"]).to_csv(tmp_path / "a.csv")
    assert main(["fit", "y ~ d | Id2 + t", str(tmp_path / "a.csv")]) == 2
    assert "could be any of 'id2', 'ID2'" in capsys.readouterr().err


def test_the_module_runs_and_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "transition_did"]
    helped = subprocess.run([*command, "--help"], capture_output=True, text=True, check=True)
    assert "examples:" in helped.stdout
    assert not re.search("numpy|pandas", helped.stderr)
    failed = subprocess.run(
        [*command, "fit", FORMULA, "absent.csv"], capture_output=True, text=True
    )
    assert failed.returncode == 2
    assert "cannot be opened" in failed.stderr
    assert not re.search(r"Traceback| numba\n| matplotlib\n", failed.stderr)


def test_the_demo_shows_that_only_the_mixture_is_near_the_truth(capsys):
    assert main(["demo", "--draws", "99"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 64
    assert any("by 4.1 to 6.1 percentage" in line for line in lines[25:])
    at = min(i for i, line in enumerate(lines) if re.match(r"employed +-?0", line))
    *estimates, truth = map(float, lines[at].split()[1:])
    errors = [float(cell.strip("()")) for cell in lines[at + 1].split()]
    biased = [
        abs(value - truth) > 3 * error for value, error in zip(estimates, errors, strict=True)
    ]
    assert biased == [True, True, True, True, False]


def test_one_models_refusal_leaves_the_others(file, capsys):
    assert main(["fit", FORMULA, file, *FAST, "--models", "did,hazard,ti"]) == 0
    printed = capsys.readouterr()
    assert re.search(r"DiD +TI\n", printed.out)
    assert "Hazard DiD is left out. " in printed.err


def test_figures_that_cannot_be_drawn_are_not_claimed(tmp_path, capsys):
    DATA.assign(y=[f"job {i % 101}" for i in DATA.index]).to_csv(tmp_path / "a.csv")
    flags = ["--models", "did", "--draws", "0", "--out", str(tmp_path / "out")]
    assert main(["fit", FORMULA, str(tmp_path / "a.csv"), *flags]) == 0
    said = capsys.readouterr().err.splitlines()[-1]
    assert not list((tmp_path / "out").glob("*.png"))
    assert re.match(r"Wrote [^ ].*report.html to .* Could not draw 5 figures.*category", said)


def test_the_new_flags_reach_the_design_the_table_and_the_files(tmp_path, capsys):
    import docx

    data = DATA.assign(age=DATA["id"] % 37 + 0.5, g=DATA["g"].replace(0, -99))
    data.to_stata(tmp_path / "a.dta", variable_labels={"y": "Labour status"})
    flags = "--never-treated -99 --by X --cluster c --inference jackknife --digits 2 --bracket"
    flags += " --models ti,lasting --types 2 --pre-periods --label =a=<i>Work --category =a --out"
    assert (
        main(
            [
                "fit",
                "Y ~ cohort(g) + age | id + t",
                str(tmp_path / "a.dta"),
                *flags.split(),
                str(tmp_path),
            ]
        )
        == 0
    )
    design = design_of(data, "y ~ d + age | id + t", cluster="c", by="x")
    expected, printed = fit("ti", design, inference="jackknife"), capsys.readouterr().out
    assert re.search(
        rf"\n<i>Work +{expected.params['=a']:.2f} .*\n +\({expected.bse['=a']:.2f}\)", printed
    )
    for phrase in ("Labour status", "Lasting, X=f", "Balance of the covariates", "Bracket"):
        assert phrase in printed
    subgroups = pd.read_csv(tmp_path / "subgroups.csv").query("method == 'TI'")
    assert subgroups["estimate"].tolist() == pytest.approx(expected.by_subgroup().params.tolist())
    cells = docx.Document(tmp_path / "comparison.docx").tables[0].column_cells(0)
    assert "<i>Work" in [cell.text for cell in cells]
    report = (tmp_path / "report.html").read_text("utf-8")
    assert all(fact in report for fact in ("a.dta", "Y ~ cohort(g)", "Seed", td.__version__))
    assert "<i>" not in report


def test_wide_files_absorbing_states_reversals_and_counts(tmp_path, capsys):
    dead = (DATA["id"] % 9 == 0) & (DATA["t"] > 4)
    data = DATA.assign(
        y=DATA["y"].mask(dead, "dead"),
        d=DATA["d"].mask((DATA["id"] % 5 == 0) & (DATA["t"] == 6), 0),
    )
    wide = data[~dead | (data["t"] == 5)].pivot(index=["id", "w"], columns="t", values=["y", "d"])
    wide.set_axis([f"{stub}{t}" for stub, t in wide], axis=1).to_csv(tmp_path / "a.csv")
    command = ["fit", FORMULA, str(tmp_path / "a.csv"), *FAST, "--models", "did"]
    assert main(command) == 2
    assert "--wide" in capsys.readouterr().err
    flags = "--wide --absorbing dead --reversal first-switch --weights w --weight-type frequency"
    flags += " --as-is y"
    assert main([*command, *flags.split()]) == 0
    design = design_of(data, reversal="first_switch", weights="w", weight_type="frequency")
    expected, printed = fit("did", design, 19).aggregate(), capsys.readouterr().out
    assert re.search(rf"\nc +{expected.params['c']:.4f}\n +\({expected.bse['c']:.4f}\)", printed)
    assert "Still treated" in printed


def test_the_placebo_command(file, tmp_path, capsys):
    flags = ["--samples", "2", "--jobs", "1", "--models", "codid", "--out", str(tmp_path / "out")]
    assert main(["placebo", FORMULA, file, *flags]) == 0
    expected = td.placebo_study(design_of(DATA), {"CoDiD": td.CoDiD}, 2, n_jobs=1)
    assert re.search(f"Closest rule: +{expected.closest_rule}", capsys.readouterr().out)
    written = pd.read_csv(tmp_path / "out" / "placebo.csv")
    assert written["bias"].tolist() == pytest.approx(expected.to_frame()["bias"].tolist())


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_a_run_that_cannot_fit_in_memory_ends_in_one_line(file):
    code = "import resource; resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9,) * 2)"
    code += "; import transition_did.__main__"
    flags = ["--models", "did", "--draws", "6000000"]
    done = subprocess.run(
        [sys.executable, "-c", code, "fit", FORMULA, file, *flags], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "do not fit in memory. Use fewer draws" in done.stderr


def test_no_cell_of_a_written_csv_runs_as_a_formula(tmp_path):
    data = DATA.assign(
        y=DATA["y"].replace({"<b>": "+b", "c": "@c"}), x=DATA["x"].map({"f": "=f", "m": "-m"})
    )
    data.assign(**{"=age": DATA["id"] % 37 + 0.5}).to_csv(tmp_path / "a.csv")
    flags = ["--models", "did", "--category", "=a", "--jobs", "1", "--out", str(tmp_path / "out")]
    file = str(tmp_path / "a.csv")
    assert main(["fit", "y ~ d + `=age` | id + t", file, "--by", "x", "--draws", "0", *flags]) == 0
    assert main(["placebo", FORMULA, file, "--samples", "2", *flags]) == 0
    categories = {"'=a", "'+b", "'@c"}
    expected = dict.fromkeys(["effects", "event_study", "placebo"], categories)
    expected |= {"subgroups": categories | {"'=f", "'-m"}, "balance": {"'=age"}}
    for name, labels in expected.items():
        texts = pd.read_csv(tmp_path / "out" / f"{name}.csv").select_dtypes(exclude="number")
        cells = set(texts.to_numpy(str).ravel())
        assert labels <= cells
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]


PYTHON = re.compile(r"\b(pd|td|results)\.\w|[a-z]\(\)|\.\w+\(|data\[|aggregate\(")


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["age ~ d | id + t"], "such as I(x > 40)"),
        ([FORMULA, "--by", "id"], "Bin it in the file"),
        (["lfs ~ d | id + wave"], "Reshape them with --wide"),
    ],
)
def test_advice_names_no_python_call(tmp_path, capsys, arguments, advice):
    DATA.assign(age=DATA["id"] / 7, lfs1=0, lfs2=1).to_stata(tmp_path / "a.dta")
    main(["fit", arguments[0], str(tmp_path / "a.dta"), *FAST, "--models", "did", *arguments[1:]])
    said = " ".join(" ".join(capsys.readouterr()).split())
    assert advice in said
    assert not PYTHON.search(said)


def help_of(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    return " ".join(capsys.readouterr().out.split())


def test_every_keyword_that_a_message_can_name_is_a_flag(capsys):
    takers = [td.PanelDesign.from_formula, td.MixtureTransitionATT.fit, td.read_panel]
    takers += [td.MixtureTransitionATT, td.NonlinearDiD, td.HazardDiD, td.LastingGapATT]
    keywords = {name for taker in takers for name in inspect.signature(taker).parameters}
    keywords -= {"self", "formula", "data", "design", "path", "progress"}
    flags = set(re.findall(r"--([a-z-]+)", help_of("fit", capsys)))
    assert {name.replace("_", "-") for name in keywords} - flags == set()
    assert parser().parse_args(["fit", "f", "a.csv", "--n-boot", "7"]).n_boot == 7


def test_the_help_has_pythons_defaults_and_choices(capsys, monkeypatch):
    assert "bootstrap draws (default: 999)" in help_of("fit", capsys)
    assert "bootstrap draws (default: 99)" in help_of("placebo", capsys)
    assert "unknown, outcomes, groups (default: unknown)" in help_of("study", capsys)
    monkeypatch.setattr(
        td.placebo_study, "__signature__", inspect.signature(lambda n_boot=5: 0), False
    )
    assert "bootstrap draws (default: 5)" in help_of("placebo", capsys)


@pytest.mark.parametrize(
    ("flags", "design", "model"),
    [
        ("", {}, {}),
        ("--missing drop", {"missing": "drop"}, {}),
        ("--control-group never-treated", {"control_group": "never_treated"}, {}),
        ("--no-pool-cohorts", {}, {"pool_cohorts": False}),
    ],
)
def test_defaults_are_pythons_and_the_other_values_have_flags(
    tmp_path, capsys, flags, design, model
):
    data = random_panel(n=900, periods=7, cohorts=(4, 6)).sample(frac=0.97, random_state=0)
    data.to_csv(tmp_path / "a.csv")
    chosen = [*FAST, "--draws", "0", "--models", "mixture", "--digits", "6", *flags.split()]
    assert main(["fit", FORMULA, str(tmp_path / "a.csv"), *chosen]) == 0
    mixture = td.MixtureTransitionATT(design_of(data, **design), n_types=2, **model)
    expected = mixture.fit(0, search="quick").params["a"]
    assert re.search(rf"\na +{expected:.6f}\n", capsys.readouterr().out)


def test_a_scale_and_a_variables_label_reach_the_table_and_the_files(file, tmp_path, capsys):
    flags = "--models ti --draws 19 --cluster c --scale relative --label ID=Worker --label y=Status"
    flags += " --category c --by x --label X=Sex"
    assert main(["fit", FORMULA, file, *flags.split(), "--out", str(tmp_path / "out")]) == 0
    expected = fit("ti", design_of(DATA, cluster="c"), 19).aggregate(scale="relative").params["c"]
    printed = capsys.readouterr().out
    assert re.search(rf"\nc +{expected:.4f}\n", printed)
    assert re.search(r"Outcome +Status", printed)
    assert "TI, Sex=f" in printed
    written = pd.read_csv(tmp_path / "out" / "effects.csv").set_index(["estimand", "category"])
    assert written["estimate"]["relative_att", "c"] == pytest.approx(expected)


def test_the_static_regression_is_printed_on_request(file, capsys):
    flags = ["--models", "did,ti", "--draws", "0", "--category", "c", "--regression"]
    assert main(["fit", FORMULA, file, *flags]) == 0
    ols = smf.ols("is_c ~ d + C(id) + C(t)", DATA.assign(is_c=1 * (DATA["y"] == "c"))).fit()
    regression = capsys.readouterr().out.partition("Static regression")[2]
    assert f"{ols.params['d']:.4f}" in regression


def test_a_label_that_looks_like_a_keyword_stays(tmp_path, capsys):
    DATA.assign(support=DATA["x"]).to_csv(tmp_path / "a.csv")
    flags = ["--models", "did", "--by", "support"]
    assert main(["fit", FORMULA, str(tmp_path / "a.csv"), *FAST, *flags]) == 0
    assert "support=f" in capsys.readouterr().out


def test_what_is_wrong_with_the_file_is_said_before_the_error_that_it_causes(tmp_path, capsys):
    DATA.assign(y="=1*1").to_excel(tmp_path / "a.xlsx")
    assert main(["fit", FORMULA, str(tmp_path / "a.xlsx")]) == 2
    assert re.search("warning: .*no stored value.*\n.*error: .*is empty", capsys.readouterr().err)


def test_study_prints_and_writes_what_the_function_finds(tmp_path, capsys):
    data = random_panel(n=600, periods=7, cohorts=(6,))
    data.to_csv(tmp_path / "panel.csv", index=False)
    flags = ["--selection", "groups", "--models", "codid", "--draws", "19", "--out", str(tmp_path)]
    assert main(["study", FORMULA, str(tmp_path / "panel.csv"), *flags]) == 0
    expected = td.study(FORMULA, td.read_panel(tmp_path / "panel.csv"), "groups", n_boot=19)
    assert expected.findings[0] in " ".join(capsys.readouterr().out.split())
    written = pd.read_csv(tmp_path / "bracket.csv", index_col="category")
    pd.testing.assert_frame_equal(written, expected.bracket())
    assert "CoDiD" in (tmp_path / "study.html").read_text()


def test_the_flags_of_the_other_designs(tmp_path):
    data = random_panel(n=900, states="123").assign(e=lambda frame: frame["id"] % 2)
    data.to_csv(tmp_path / "rows.csv", index=False)
    flags = ["--no-panel", "--eligible", "e", "--by", "x", "--by", "z", "--inference", "analytic"]
    flags += ["--models", "ordinal,gap", "--compact", "--as-is", "id", "--out", str(tmp_path)]
    assert main(["fit", "y ~ cohort(g) | t", str(tmp_path / "rows.csv"), *flags]) == 0
    options = {"panel": False, "eligible": "e", "by": ["x", "z"], "as_is": "id"}
    model = td.OrdinalDiD.from_formula(
        "y ~ cohort(g) | t", td.read_panel(tmp_path / "rows.csv"), **options
    )
    expected = model.fit(inference="analytic").by_subgroup().bse
    assert list(pd.read_csv(tmp_path / "subgroups.csv")["std_error"]) == pytest.approx(
        list(expected)
    )


def test_study_refuses_a_models_flag_that_it_would_ignore(file, capsys):
    assert main(["study", FORMULA, file, "--lags", "2"]) == 2
    assert "--models gap --lags 2" in capsys.readouterr().err


@pytest.mark.parametrize("compact", [False, True])
def test_a_warning_is_printed_once_even_if_the_table_rewords_it(tmp_path, capsys, compact):
    data = DATA.assign(y=DATA["y"].mask((DATA["id"] % 90 == 0) & (DATA["t"] % 2 == 0), "rare"))
    data.to_csv(tmp_path / "a.csv")
    flags = ["--models", "did", "--label", "rare=Seldom", *["--compact"] * compact]
    assert main(["fit", FORMULA, str(tmp_path / "a.csv"), *FAST, *flags]) == 0
    printed = capsys.readouterr()
    assert [text.count("Only about") for text in printed] == [1 - compact, compact]
