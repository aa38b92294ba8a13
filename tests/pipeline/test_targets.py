"""Lists of sources, and which of them each run goes to."""

import json

import pytest
from astropy.io import fits

import modelana as api
from modelcli.config.load import load_config
from modelcli.io.target_table import read_targets
from tests.synthetic import START, TARGET, modelana, moved, observation, simulation

CRAB = pytest.approx((83.6329, 22.0144), abs=1e-4)
OTHER = tuple(map(float, moved(*TARGET, 0, 8)))


@pytest.mark.parametrize(
    "text",
    [
        "name,ra,dec\nCrab Nebula,83.6329,22.0144\n",
        "My sources\n\nDec (deg);z;Source name;RA (deg)\n22,0144;;Crab Nebula;83,6329\n;;;\n",
        "# name\tRAJ2000\tDEJ2000\nCrab Nebula\t05 34 31.9\t+22 00 52\n# 3C 66A\t35.67\t43.04\n",
        'object ra dec\n"Crab Nebula" 05h34m31.9s +22d00m52s\n',
        "name,ra,dec\n,h,deg\nCrab Nebula,5.575527,22.0144\n",
    ],
)
def test_a_table_as_people_write_it(tmp_path, text):
    (tmp_path / "sources.csv").write_text(text)
    [target] = read_targets(tmp_path / "sources.csv")
    assert (target.name, target.position) == ("Crab Nebula", CRAB)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,l,b\nCrab,184.6,-5.8\n", "has no header with the columns name, ra, dec"),
        ("name,ra,dec\nCrab,83.6,122\n", "line 2: dec must be between"),
        ("name,ra,dec\nCrab,soon,22\n", "line 2: 'soon' is not an angle"),
        ("name,ra,dec\nCrab,83.6\nM87,187.7,12.4\n", "line 2: column dec is empty"),
        ("name,ra,dec\nCrab,83.6,22\nCrab,84,22\n", "two positions for Crab"),
    ],
)
def test_a_faulty_table_is_named(tmp_path, text, cause):
    (tmp_path / "sources.csv").write_text(text)
    with pytest.raises(api.InputError, match=f"sources.csv.*{cause}"):
        read_targets(tmp_path / "sources.csv")


def test_a_config_lists_them_or_names_the_table(tmp_path):
    (tmp_path / "my.yaml").write_text("targets:\n  - {name: Crab, ra: 05:34:31.9, dec: +22:00:52}\n")
    assert load_config(tmp_path / "my.yaml").targets[0].position == CRAB
    (tmp_path / "my.yaml").write_text("targets: sources.csv\n")
    assert load_config(tmp_path / "my.yaml").targets == tmp_path / "sources.csv"


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Runs that name no target: two on one source, one on another, and one on nothing. A decoy lies near the first."""
    folder = tmp_path_factory.mktemp("night")
    for run_id, wobble, source in (
        (1, (0.5, 0), TARGET),
        (2, (-0.5, 0), TARGET),
        (3, (0, 8.5), OTHER),
        (4, (0, -9), TARGET),
    ):
        more = {"sources": [(source, 300)], "start": START + 200 * run_id, "n_background": 500}
        observation(folder, run_id, wobble, target=None, **more)
    decoy = moved(*TARGET, 0.6, 0.05)
    rows = [("First", *TARGET), ("Second", *OTHER), ("Decoy", *decoy)]
    (folder / "sources.csv").write_text("name,ra,dec\n" + "".join("{},{},{}\n".format(*row) for row in rows))
    return folder


def test_each_run_goes_to_the_source_that_it_wobbles_around(night):
    result = modelana("excess", night, "--targets", night / "sources.csv", "--json")
    found = {each["name"]: each for each in json.loads(result.stdout)["targets"]}
    assert {name: [run["obs_id"] for run in each["runs"]] for name, each in found.items()} == {
        "First": [1, 2],
        "Second": [3],
        None: [4],
    }
    assert found["Second"]["total"]["significance"] > 10
    assert "no target of the list lies within 2 deg of 1 observation (4)" in result.stderr
    assert "First is taken as the target of 1, 2, whose field also holds Decoy" in result.stderr


def test_one_target_still_serves_for_all(night):
    result = modelana("excess", night, "--targets", night / "sources.csv", "--target", *TARGET, "--json")
    [found] = json.loads(result.stdout)["targets"]
    assert [run["obs_id"] for run in found["runs"]] == [1, 2, 3, 4]


def test_select_notes_the_target_for_the_later_stages(night, tmp_path):
    assert modelana("select", night, "--targets", night / "sources.csv", "--out", tmp_path).exit_code == 0
    events = api.read_events(tmp_path / "3.selected.root")
    assert events["passes_theta2"].sum() == api.excess("std.yaml", tmp_path / "3.selected.root").n_on > 100
    assert "Second (RA" in modelana("report", tmp_path, "--out", tmp_path).stdout

    (tmp_path / "sims").mkdir()
    assert modelana("irf", simulation(tmp_path / "sims", 9, n_thrown=20_000), "--out", tmp_path).exit_code == 0
    assert modelana("export", tmp_path, "--irf", tmp_path, "--out", tmp_path / "dl3").exit_code == 0
    assert list(fits.getdata(tmp_path / "dl3" / "obs-index.fits.gz")["OBJECT"]) == [
        "First",
        "First",
        "Second",
        "unknown",
    ]
