import errno
import os
import subprocess
import sys

import pytest

from modelcli import files
from modelcli.errors import InputError
from tests.harness import REPOSITORY

HOLDER = """
import sys, time
from pathlib import Path
from modelcli import files
with files.atomic_output(Path(sys.argv[1])) as draft:
    draft.write_text("half")
    print("writing", flush=True)
    time.sleep(300)
"""
COUNTER = """
import sys
from pathlib import Path
from modelcli import files
path = Path(sys.argv[1])
for _ in range(150):
    with files.atomic_output(path) as draft:
        draft.write_text(str(int(path.read_text()) + 1))
"""


def python(code, *arguments):
    return subprocess.Popen([sys.executable, "-c", code, *arguments], stdout=subprocess.PIPE, cwd=REPOSITORY)


def test_an_output_appears_only_when_whole_and_leaves_nothing_else(tmp_path):
    path = tmp_path / "new folder" / "a.fits.gz"
    with files.atomic_output(path) as draft:
        draft.write_text("whole")
        assert draft.name == "a.fits.gz"
        assert not path.exists()
    assert path.read_text() == "whole"
    assert os.listdir(path.parent) == ["a.fits.gz"]


def test_a_full_disk_keeps_the_earlier_file_and_names_it(tmp_path):
    path = tmp_path / "a"
    path.write_text("good")
    with pytest.raises(InputError, match=f"^{path}: cannot be written .*free some space"):  # noqa: SIM117
        with files.atomic_output(path) as draft:
            draft.write_text("ha")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert path.read_text() == "good"
    assert os.listdir(tmp_path) == ["a"]


def test_a_file_in_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="cannot be written"), files.atomic_output(tmp_path / "out" / "a"):
        pass


def test_a_living_jobs_draft_is_safe_and_a_dead_ones_is_cleared(tmp_path):
    with python(HOLDER, tmp_path / "a") as holder:
        try:
            holder.stdout.readline()
            files.sweep(tmp_path)
            assert files.try_claim(tmp_path / "a") is None
            assert [draft.read_text() for draft in tmp_path.rglob("a")] == ["half"]
        finally:
            holder.kill()
    with files.atomic_output(tmp_path / "b") as draft:
        draft.touch()
    assert os.listdir(tmp_path) == ["b"]


def test_the_lock_excludes_although_its_file_and_folder_keep_vanishing(tmp_path):
    (tmp_path / "count").write_text("0")
    for process in [python(COUNTER, tmp_path / "count") for _ in range(3)]:
        process.communicate()
        assert process.returncode == 0
    assert (tmp_path / "count").read_text() == "450"
