"""On a toy package with the real `numba_cache` in it, since the point is what happens when sources change."""

import os
import shutil
import subprocess
import sys

import pytest

from modelcli import numba_cache
from modelcli.cache import cache_folder
from tests.harness import REPOSITORY

CALLEE = "import numba\n\n@numba.njit\ndef factor():\n    return {}\n"
CALLER = """\
from modelcli import numba_cache
folder = numba_cache.prepare()
import numba
from modelcli.callee import factor

@numba.njit(cache=True)
def scaled(x):
    return factor() * x
"""
CHANGED_NUMBA = """\
from numba.core.caching import IndexDataCacheFile as Index
own_save, name_of = Index.save, Index._data_name
Index._data_name = lambda self, number, suffix="": name_of(self, number) + suffix
"""


@pytest.fixture
def package(tmp_path):
    package = tmp_path / "site" / "modelcli"
    package.mkdir(parents=True)
    for name in ("__init__.py", "errors.py", "cache.py", "numba_cache.py"):
        shutil.copy(REPOSITORY / "modelcli" / name, package)
    (package / "callee.py").write_text(CALLEE.format(2))
    (package / "caller.py").write_text(CALLER)
    (tmp_path / "tmp").mkdir()
    return package


def start(package, expression):
    """With no HOME and no locale, as under cron."""
    code = f"from modelcli.caller import *; print({expression}, len(scaled.stats.cache_hits), folder)"
    environment = {"TMPDIR": str(package.parents[1] / "tmp")}
    command = [sys.executable, "-c", code]
    return subprocess.Popen(command, cwd=package.parent, env=environment, stdout=subprocess.PIPE, text=True)


def words(process):
    return process.communicate()[0].split()


def test_two_first_runs_share_a_cache_that_follows_a_callee_in_another_module(package):
    first = [start(package, "scaled(3)"), start(package, "scaled(1.25)")]
    assert [words(process)[0] for process in first] == ["6", "2.5"]

    whole, real, hits, folder = words(start(package, "scaled(3), scaled(1.25)"))
    assert (whole, real) == ("6", "2.5")
    assert int(hits) >= 1
    assert folder.startswith(str(package.parents[1] / "tmp"))
    assert not list(package.rglob("*.nb[ic]"))

    (package / "callee.py").write_text(CALLEE.format(50))
    assert words(start(package, "scaled(3)"))[:2] == ["150", "0"]


def test_a_numba_whose_cache_has_changed_is_left_alone_and_still_caches(package):
    from numba.core.caching import IndexDataCacheFile

    assert numba_cache.is_known(IndexDataCacheFile)
    assert not numba_cache.is_known(type("Renamed", (IndexDataCacheFile,), {"_save_index": None}))
    (package / "caller.py").write_text(CHANGED_NUMBA + CALLER)
    for hits in "01":
        assert words(start(package, "Index.save is own_save, scaled(3)"))[:3] == ["True", "6", hits]
    (package / "callee.py").write_text(CALLEE.format(50))
    assert words(start(package, "scaled(3)"))[:2] == ["150", "0"]


def test_the_key_follows_constants_and_compiler_switches_but_not_other_modules(package, monkeypatch):
    monkeypatch.delenv("NUMBA_BOUNDSCHECK", raising=False)
    (package / "callee.py").write_text("from modelcli import (\n    sizes,\n)\n" + CALLEE.format("sizes.N"))
    (package / "sizes.py").write_text("N = 1")
    key = numba_cache.source_key(package)
    (package / "plots.py").write_text("from modelcli.caller import scaled")
    assert numba_cache.source_key(package) == key
    (package / "sizes.py").write_text("N = 2")
    changed = numba_cache.source_key(package)
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    assert len({key, changed, numba_cache.source_key(package)}) == 3


def test_racing_saves_never_give_a_signature_anothers_code(tmp_path):
    from numba.core.caching import IndexDataCacheFile

    numba_cache.prepare()
    one, other, reader = (IndexDataCacheFile(str(tmp_path), "kernel", "stamp") for _ in range(3))
    write_data = one._save_data
    one._load_index = other._load_index = dict  # both looked before either wrote
    one._save_data = lambda *arguments: (other.save("float", "float code"), write_data(*arguments))
    one.save("int", "int code")
    assert reader.load("int") in ("int code", None)
    assert reader.load("float") in ("float code", None)
    assert reader.load("int") or reader.load("float")


def test_a_temporary_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    shared = tmp_path / f"modelana-{os.getuid()}"
    shared.mkdir()
    shared.chmod(0o777)
    folder = cache_folder("key")
    assert folder.is_relative_to(tmp_path)
    assert not folder.is_relative_to(shared)


def test_a_folder_with_another_users_subfolder_is_passed_over(tmp_path, monkeypatch):
    foreign = tmp_path / "shared" / "key" / "fit_1234"
    foreign.mkdir(parents=True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "own"))
    assert cache_folder("key", tmp_path / "shared") == foreign.parent
    monkeypatch.setattr(os, "access", lambda path, mode: path != foreign)  # root may write anywhere
    assert cache_folder("key", tmp_path / "shared") == tmp_path / "own" / "modelana" / "key"


def test_without_a_home_matplotlib_shares_the_cache_and_says_nothing(tmp_path):
    code = "import modelcli.presentation.style, matplotlib; print(matplotlib.get_cachedir())"
    environment = {"HOME": str(tmp_path / "absent"), "TMPDIR": str(tmp_path), "PYTHONPATH": str(REPOSITORY)}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert (done.stdout.strip(), done.stderr) == (str(tmp_path / f"modelana-{os.getuid()}" / "matplotlib"), "")
