import gzip
import subprocess
import sys

import h5py
import numpy as np
import pytest
import uproot

from modelcli.errors import InputError
from modelcli.io import open_run as runs
from tests.io.makers import read_all, run_trees, write_trees


def refusal(path):
    with pytest.raises(InputError) as caught:
        read_all(path)
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    return message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"event,charge\n1,2\n", "not a ROOT run"),
        (b"root", "cut short"),
        (b"\x89HDF\r\n\x1a\n", "cut short"),
        (gzip.compress(b"root and more", mtime=0), "gunzip"),
        (gzip.compress(b"SIMPLE  = T", mtime=0), "not a ROOT run"),
        (b"\x1f\x8b\x08", "gzip"),
    ],
)
def test_a_file_of_no_use_gets_one_line(tmp_path, content, cause):
    (tmp_path / "run.root").write_bytes(content)
    assert cause in refusal(tmp_path / "run.root")


def test_a_folder_and_a_missing_file(tmp_path):
    assert "folder" in refusal(tmp_path)
    assert "No such file" in refusal(tmp_path / "gone.root")


def test_other_root_and_hdf5_files(tmp_path):
    with uproot.recreate(tmp_path / "other.root") as file:
        file.mktree("events", {"energy": np.float64})
    h5py.File(tmp_path / "other.h5", "w").close()
    assert "not a run" in refusal(tmp_path / "other.root")
    assert "not one of ctapipe's" in refusal(tmp_path / "other.h5")


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_truncated_files(tmp_path, examples, reference, share):
    for source in (examples[0], reference / "gamma_z20_test.dl1.h5"):
        content = source.read_bytes()
        (tmp_path / "cut").write_bytes(content[: int(share * len(content))])
        assert "truncated" in refusal(tmp_path / "cut")


def test_damaged_bytes_give_a_refusal_or_a_consistent_run(tmp_path):
    content = write_trees(tmp_path / "run.root", run_trees(), basket=100).read_bytes()
    random, messages = np.random.default_rng(1), []
    for place in random.integers(4, len(content) - 16, 15):
        (tmp_path / "bad.root").write_bytes(content[:place] + random.bytes(16) + content[place + 16 :])
        try:
            read_all(tmp_path / "bad.root")
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert not any("\n" in message for message in messages)


def test_without_the_extra_the_install_command_is_named(reference, monkeypatch):
    monkeypatch.setattr(runs, "find_spec", lambda name: None)
    for name in ("gamma_HESS_example.simhess.gz", "gamma_4LST_100GeV_za40.simtel.zst"):
        assert 'pip install "modelana[ctapipe]"' in refusal(reference / "public" / name)


def test_dl1_needs_neither_ctapipe_nor_astropy(reference):
    code = (
        "import sys; from modelcli.io.open_run import open_run; list(open_run(sys.argv[1]).batches());"
        "print(sorted({'ctapipe', 'astropy', 'tables'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", code, reference / "gamma_z20_test.dl1.h5"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip() == "[]"
