import copy
import tracemalloc

import astropy.units as u
import numpy as np
import pytest
import uproot
from astropy.coordinates import SkyCoord
from astropy.table import QTable, join, vstack

import modelana
from modelcli.io.root.packing import FITTED
from modelcli.io.root.results import open_results, take, write_results
from tests.harness import REPOSITORY
from tests.synthetic import observation

OLD = REPOSITORY / "tests" / "fixtures" / "v1"


def test_a_row_holds_what_uproot_reads_of_that_event():
    table = modelana.read_table(OLD / "example.reco.root")
    with uproot.open(OLD / "example.reco.root") as file:
        plain = file["events"].arrays(library="np")
    assert set(table.colnames) == set(plain) - {"covariance"}
    assert all(table[name].info.description for name in table.colnames)
    assert len(set(table["n_images"])) > 1
    np.testing.assert_array_equal(table["energy"].to_value("GeV"), 1000 * plain["energy"])
    assert table["time"][0].isot.startswith("2006-07-28T23:30:00.")
    np.testing.assert_allclose(table["time"].unix, plain["time"], rtol=0, atol=1e-6)
    for row, tel_id, impact in zip(table, plain["tel_id"], plain["tel_impact"], strict=True):
        np.testing.assert_array_equal(row["tel_id"], tel_id)
        np.testing.assert_array_equal(row["tel_impact"].to_value(u.m), impact)
    np.testing.assert_array_equal(SkyCoord(table["ra"], table["dec"]).dec.deg, plain["dec"])
    assert modelana.read_table(OLD / "example.reco.root", "covariance")["covariance"].shape == (len(table), 6, 6)


@pytest.mark.parametrize("ending", ["ecsv", "fits"])
def test_astropy_can_write_it(tmp_path, ending):
    table = modelana.read_table(OLD / "example.selected.root", ["energy", "tel_impact"])
    table.meta.clear()
    table.write(tmp_path / f"events.{ending}")
    again = QTable.read(tmp_path / f"events.{ending}")
    np.testing.assert_allclose(again["tel_impact"][-1], table["tel_impact"][-1].value)


def test_it_is_one_step_to_pandas():
    pytest.importorskip("pandas")
    table = modelana.read_table(OLD / "example.reco.root")
    frame = table.to_pandas()
    assert frame["time"][0].year == 2006
    assert len(frame.explode("tel_id")) == table["n_images"].sum()


def test_many_files_of_both_kinds(tmp_path, caplog):
    def spoil(events):
        events["time"][0] = np.nan

    observation(tmp_path, 1, sources=[], n_background=0)
    observation(tmp_path, 2, n_background=10, edit=spoil, notes=("a caveat",))
    table = modelana.read_table(tmp_path / "*.reco.root")
    assert (len(table), table.meta["notes"]) == (310, ["a caveat"])
    assert table["time"].mask.tolist() == [True] + [False] * 309
    assert len(modelana.read_table(tmp_path / "1.selected.root")) == 0

    mixed = modelana.read_table([tmp_path / "2.selected.root", tmp_path / "2.reco.root"])
    assert "theta2" not in mixed.colnames
    assert "leaves out passes_theta2, theta2" in caplog.text
    with pytest.raises(modelana.InputError, match=r"2\.reco\.root: has no column theta2"):
        modelana.read_table(tmp_path / "2.*.root", ["theta2"])
    with pytest.raises(modelana.InputError, match=r"none\*\.root"):
        modelana.read_table(tmp_path / "none*.root")


def test_a_column_of_images_does_what_an_ordinary_column_does():
    table = modelana.read_table(OLD / "example.reco.root", ["event_id", "tel_id", "tel_impact"])
    cells = {row["event_id"]: row["tel_impact"].value for row in table}
    changed = vstack([table[table["event_id"] % 2 == 0], copy.deepcopy(table[::-2])])
    table.sort("event_id", reverse=True)
    table.remove_row(3)
    table.add_row(table[0])
    for each in (table, changed, table.group_by(table["event_id"] % 3), join(table, table["event_id",])):
        for row in each:
            np.testing.assert_array_equal(row["tel_impact"].to_value("m"), cells[row["event_id"]])
    assert len(np.concatenate(changed["tel_id"])) == sum(map(len, changed["tel_id"].tolist()))
    assert "tel_impact" in repr(changed) and "tel_id" in modelana.read_table(OLD / "example.reco.root")._repr_html_()


def test_the_table_takes_less_than_twice_its_columns_and_a_file_half_its_former_bytes(tmp_path):
    with open_results(OLD.with_name("v2") / "example.reco.root") as old:
        events = take(every := old.read(), every["status"] == 0)
    rng, copies = np.random.default_rng(0), 200_000 // len(events["status"])
    many = {name: np.concatenate([values] * copies) for name, values in events.items()}
    for name in FITTED & set(many):
        many[name] *= rng.uniform(0.9, 1.1, len(many[name])).reshape(-1, *[1] * (many[name].ndim - 1))
    with write_results(tmp_path / "many.reco.root", old.header, old.run) as writer:
        writer.append(many)
    own_size = sum(values.nbytes for name, values in many.items() if name != "covariance")
    assert (tmp_path / "many.reco.root").stat().st_size < 187 * len(many["status"])

    tracemalloc.start()
    table = modelana.read_table(tmp_path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2 * own_size
    np.testing.assert_allclose(table["energy"].value, many["energy"], rtol=1e-7)
    np.testing.assert_allclose(modelana.read_table(tmp_path, "covariance")["covariance"], many["covariance"], rtol=1e-6)
