"""Reading does not depend on a library's private parts, and names one that is too old."""

import pandas as pd
import pyreadstat
import pytest

import transition_did as td
from transition_did.files import stata


def test_an_old_library_is_named(tmp_path, monkeypatch):
    pyreadstat.write_sav(pd.DataFrame({"a": [1.0]}), tmp_path / "a.sav")
    monkeypatch.setattr(pyreadstat, "__version__", "1.2.7")
    with pytest.raises(td.TransitionDiDError, match="1.3.8 or later, and this is 1.2.7"):
        td.read_panel(tmp_path / "a.sav")


def test_stata_labels_survive_without_pandas_list_of_them(tmp_path, monkeypatch):
    data = pd.DataFrame({"a": [1, 2, 1], "b": [1, 2, 3], "c": ["x", "y", "z"]})
    data.to_stata(tmp_path / "a.dta", value_labels={"a": {1: "No", 2: "Yes"}})
    expected, plain = td.read_panel(tmp_path / "a.dta"), stata.QuietReader.value_labels

    def forgetful(reader):
        labels = plain(reader)
        del vars(reader)["_lbllist"]
        return labels

    monkeypatch.setattr(stata.QuietReader, "value_labels", forgetful)
    found = td.read_panel(tmp_path / "a.dta")
    pd.testing.assert_frame_equal(found, expected)
    assert found.attrs == expected.attrs
