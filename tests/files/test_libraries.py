"""Reading names a library that is too old."""

import pandas as pd
import pyreadstat
import pytest

import transition_did as td


def test_an_old_library_is_named(tmp_path, monkeypatch):
    pyreadstat.write_sav(pd.DataFrame({"a": [1.0]}), tmp_path / "a.sav")
    monkeypatch.setattr(pyreadstat, "__version__", "1.2.7")
    with pytest.raises(td.TransitionDiDError, match="1.3.8 or later, and this is 1.2.7"):
        td.read_panel(tmp_path / "a.sav")
