import subprocess
import sys

from panels import design_of, fit, random_panel


def test_a_fit_with_types_opens_in_a_process_that_has_fitted_nothing(tmp_path):
    results = fit("mixture", design_of(random_panel()))
    results.save(tmp_path / "fit.zip")
    code = "import sys, transition_did as td; print(td.load(sys.argv[1]).params['a'])"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "fit.zip"], text=True)
    assert float(printed) == results.params["a"]
