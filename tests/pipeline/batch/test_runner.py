"""What is skipped, what is redone, and which output belongs to which input."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from modelcli.errors import InputError
from modelcli.io.root.calibration_file import read_tables, write_tables
from modelcli.pipeline.batch.naming import stem
from modelcli.pipeline.batch.runner import run_files
from modelcli.pipeline.batch.stage import BatchOptions, FileStage, State


def copy_bytes(source, target, header):
    content = source.read_bytes()
    if content == b"corrupt":
        raise InputError(f"{source}: is corrupt; copy it again")
    if content == b"growing":
        source.write_bytes(b"growing still")
    write_tables(target, header, {"bytes": np.frombuffer(content, np.uint8), "ratio": np.array(1 / len(content))})


def run(*sources, settings=1, suffix=".copy.root", out="out", **options):
    stage = FileStage("copy", suffix, {"setting": settings}, copy_bytes)
    return run_files(stage, sources, Path(out), BatchOptions(**options))


def states(*sources, **options):
    return [outcome.state for outcome in run(*sources, **options)]


def content(outcome):
    return read_tables(outcome.output)[1]["bytes"].tobytes().decode()


def put(name, text):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(text)
    return Path(name)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["a.1.root", "a.1.reco.root", "a.1.dl1.h5", "a.1.simtel.zst", "a.1.simhess.gz", "a.1"])
def test_a_stem_loses_only_the_formats_endings(name):
    assert stem(Path(name)) == "a.1"


def test_only_what_changed_is_redone():
    a, b = put("a.root", "one"), put("b.root", "two")
    assert states(a) == [State.DONE]
    assert states(a, b, a) == [State.UP_TO_DATE, State.DONE]
    a.touch()
    b.write_text("TWO")
    assert states(a, b) == [State.UP_TO_DATE, State.DONE]
    assert states(a, settings=2) == [State.DONE]
    assert states(a, settings=2, force=True) == [State.DONE]
    os.truncate("out/a.copy.root", 300)
    assert states(a, settings=2) == [State.DONE]
    assert sorted(os.listdir("out")) == ["a.copy.root", "b.copy.root"]


def test_a_moved_archive_is_still_up_to_date():
    run(put("old/a.root", "one"))
    shutil.move("old", "new")
    assert states(Path("new/a.root")) == [State.UP_TO_DATE]


def test_each_bad_input_fails_alone_and_an_earlier_result_stays():
    [good] = run(put("a.root", "one"))
    Path("folder").mkdir()
    sources = [put("a.root", "corrupt"), Path("absent"), Path("folder"), put("fault", ""), put("g", "growing")]
    *failed, last = run(*sources, put("z.root", "last"))
    causes = ["is corrupt", "cannot be read", "is a folder", "a fault in modelana (ZeroDivisionError", "changed while"]
    for outcome, source, cause in zip(failed, sources, causes, strict=True):
        assert outcome.state is State.FAILED
        assert outcome.error.startswith(f"{source}: {cause}")
    assert (content(good), content(last)) == ("one", "last")
    assert sorted(os.listdir("out")) == ["a.copy.root", "z.copy.root"]


def test_a_young_input_is_left_for_next_time():
    young, old = put("young.root", "corrupt"), put("old.root", "one")
    os.utime(old, (0, old.stat().st_mtime - 700))
    assert states(young, old, min_age=600) == [State.TOO_YOUNG, State.DONE]
    assert os.listdir("out") == ["old.copy.root"]


@pytest.mark.parametrize("together", [True, False])
def test_inputs_of_one_name_never_overwrite_each_other(together):
    sources = [put("night 1/a.root", "one"), put("night 2/a.root", "two"), put("night 2/a.h5", "three")]
    outcomes = run(*sources) if together else [run(source)[0] for source in sources]
    assert [content(outcome) for outcome in outcomes] == ["one", "two", "three"]
    again = run(*reversed(sources), force=True)
    assert [outcome.output for outcome in reversed(again)] == [outcome.output for outcome in outcomes]
    assert states(*sources) == [State.UP_TO_DATE] * 3


def test_a_result_outlives_its_deleted_input():
    [first] = run(put("night 1/a.root", "one"))
    shutil.rmtree("night 1")
    [second] = run(put("night 2/a.root", "two"))
    assert (content(first), content(second)) == ("one", "two")


def test_no_output_overwrites_an_input_or_someones_data():
    a, b, data = put("a.root", "one"), put("out/a.copy.root", "two"), put("c.root", "data")
    assert [content(outcome) for outcome in run(a, b, force=True)] == ["one", "two"]
    itself, beside = run(a, put("c.h5", "three"), suffix=".root", out=".", force=True)
    assert "would overwrite it" in itself.error
    assert content(beside) == "three"
    assert [path.read_text() for path in (a, b, data)] == ["one", "two", "data"]
