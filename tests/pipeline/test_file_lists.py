import os
from pathlib import Path

import pytest

from modelcli.pipeline.file_lists import RECOS, RUNS, SELECTED, NoFiles, files_of
from tests.synthetic import modelana, simulation, wobble

SUB_RUNS = ["dl1_LST-1.Run04192.0000.h5", "dl1_LST-1.Run04192.0001.h5"]
BESIDE_THEM = [
    *("dl1_LST-1.Run04192.h5", "datacheck_dl1_LST-1.Run04192.0000.h5", "interleaved_LST-1.Run04192.0000.h5"),
    *(
        "muons_LST-1.Run04192.0000.fits",
        ".dl1_LST-1.Run04192.0002.h5.Xa9",
        "._a.h5",
        "a.reco.root",
        "a.dl2.h5",
        "log.txt",
    ),
]


@pytest.fixture
def season(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [*(f"2026/[a]/{name}" for name in SUB_RUNS + BESIDE_THEM), "2026/b/deep/dl1_LST-1.Run04200.h5"]:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def names(*given, kind=RUNS):
    return [path.name for path in files_of(given, kind)]


def test_a_folder_gives_the_runs_and_not_what_lies_beside_them(season):
    assert names("2026/[a]") == names("2026/*/*")[:2] == names("2026/[a]", f"2026/[a]/{SUB_RUNS[1]}") == SUB_RUNS
    assert names("2026/[a]", kind=RECOS) == ["a.reco.root"]
    assert names("2026/**") == [*SUB_RUNS, "dl1_LST-1.Run04200.h5"]


def test_what_is_named_is_taken_at_its_word(season):
    assert names("2026/[a]/log.txt", "gone.h5", "none*.h5") == ["log.txt", "gone.h5", "none*.h5"]


def test_a_folder_without_files_is_named(season, caplog):
    with pytest.raises(NoFiles, match=r"2026: is not a folder with .* give '2026/\*\*'"):
        files_of(["2026"], RUNS)
    assert names("2026/b", "2026/[a]") == SUB_RUNS
    assert "2026/b: is not a folder with" in caplog.text


def test_a_season_is_one_argument(tmp_path):
    for number in range(30_000):
        os.mknod(tmp_path / f"dl1_LST-1.Run{number // 150:05d}.{number % 150:04d}.selected.root")
    assert len(files_of([tmp_path], SELECTED)) == len(files_of([tmp_path / "*.root"], SELECTED)) == 30_000


def test_every_later_stage_takes_folders_and_patterns(tmp_path):
    (tmp_path / "sims").mkdir()
    simulation(tmp_path / "sims", 1, n_thrown=20_000)
    wobble(tmp_path, n_background=200)
    out = tmp_path / "out"
    for words in (
        ("select", tmp_path, "--out", out),
        ("irf", tmp_path / "si*", "--out", out),
        ("export", out / "*.selected.root", "--irf", out, "--out", out / "dl3"),
        ("excess", out),
    ):
        result = modelana(*words)
        assert result.exit_code == 0, result.output
    assert len(list((out / "dl3").glob("obs_*"))) == 4
    assert "total" in result.stdout
