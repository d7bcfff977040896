import functools
import hashlib
import http.server
import shutil
import threading
import zipfile
from dataclasses import replace

import pandas as pd
import pytest

import transition_did as td
from transition_did.datasets import remote


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A folder served on loopback in place of the authors' repository."""
    folder = tmp_path / "served"
    folder.mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        monkeypatch.setattr(remote, "_REPOSITORY", f"http://127.0.0.1:{running.server_port}/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("TRANSITION_DID_DATA", raising=False)
        yield folder
        running.shutdown()


def place(folder, source):
    path = folder / source.path
    path.parent.mkdir(parents=True)
    return path


@pytest.mark.filterwarnings("error::UserWarning")
def test_ada_is_downloaded_once_and_equals_the_prepared_panel(data_folder, server, tmp_path):
    served = place(server, remote._ADA)
    shutil.copyfile(data_folder / "raw" / "ada.RData", served)
    expected = pd.read_csv(data_folder / "ada.csv.gz")
    pd.testing.assert_frame_equal(td.datasets.fetch_ada(tmp_path / "cache"), expected)
    served.unlink()
    pd.testing.assert_frame_equal(td.datasets.fetch_ada(tmp_path / "cache"), expected)


@pytest.mark.filterwarnings("error::UnicodeWarning")
def test_norway_is_built_from_a_local_raw_file(data_folder, server, tmp_path, monkeypatch):
    expected = pd.read_csv(data_folder / "norway.csv.gz")
    for folder in (data_folder, data_folder / "raw"):
        monkeypatch.setenv("TRANSITION_DID_DATA", str(folder))
        pd.testing.assert_frame_equal(td.datasets.fetch_norway(tmp_path / "cache"), expected)


def test_norway_is_read_from_the_downloaded_archive(server, tmp_path, monkeypatch):
    raw = {"id_npo": [2, 1, 3], "appyr": [2003, 2002, 2003], "patented": [1, 0, 1]}
    raw |= {"uni_pre00_02": [1, 1, 0], "include_pre": [1, 1, 0]}
    served = place(server, remote._NORWAY)
    pd.DataFrame(raw).to_stata(tmp_path / "a.dta")
    with zipfile.ZipFile(served, "w") as archive:
        archive.write(tmp_path / "a.dta", remote._PATENTS)
    hashes = {served.name: hashlib.sha256(served.read_bytes()).hexdigest()}
    monkeypatch.setattr(remote, "_NORWAY", replace(remote._NORWAY, hashes=hashes))
    panel = td.datasets.fetch_norway(tmp_path / "cache")
    assert panel.to_numpy().tolist() == [[1, 2002, 0, 0, 1], [2, 2003, 1, 1, 1]]


def test_failures_say_which_file_to_put_where(server, tmp_path, monkeypatch):
    advice = ".*as ada.RData, and set the environment variable TRANSITION_DID_DATA"
    with pytest.raises(td.TransitionDiDError, match="could not be downloaded" + advice):
        td.datasets.fetch_ada(tmp_path / "cache")
    served = place(server, remote._ADA)
    served.write_text("something else")
    with pytest.raises(td.TransitionDiDError, match="wrong hash" + advice):
        td.datasets.fetch_ada(tmp_path / "cache")
    monkeypatch.setenv("TRANSITION_DID_DATA", str(served.parent))
    with pytest.raises(td.TransitionDiDError, match="its SHA-256 should be"):
        td.datasets.fetch_ada(tmp_path / "cache")
    assert list((tmp_path / "cache").iterdir()) == []
