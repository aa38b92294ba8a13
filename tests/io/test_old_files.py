"""Files of every format version so far, made by scripts/make_fixtures.py from the first events of an example run."""

import dataclasses
import hashlib
import json

import numpy as np
import pytest
import uproot

import modelcli
from modelcli.io.bank import read_slab
from modelcli.io.container import read_header
from modelcli.io.header import FORMAT_VERSION
from modelcli.io.results import open_results
from modelcli.io.tables import read_tables
from modelcli.stages.excess import excess
from tests.harness import REPOSITORY, events


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def old(request):
    return REPOSITORY / "tests" / "fixtures" / f"v{request.param}"


def test_a_run(old, examples):
    with modelcli.open_run(old / "example.root") as run:
        [batch] = run.batches()
    assert (run.header.run_id, len(batch)) == (40001, 40)
    np.testing.assert_array_equal(batch.charge, events(examples[0])["charge"][: len(batch.charge)])


def test_a_bank(old):
    path = old / "templates.hess1.root"
    slab = read_slab(path, read_header(path, "bank"), 1)
    assert slab.shape[:3] == (2, 3, 2)
    assert np.all(slab[1].max(axis=(2, 3)) > slab[0].max(axis=(2, 3))), "10 TeV is brighter than 1 TeV"
    with uproot.open(path) as file:
        np.testing.assert_array_equal(slab[-1, -1, -1], file["templates"]["image"].array(library="np")[-1])


@pytest.mark.parametrize("kind", ["likelihood", "goodness"])
def test_a_calibration(old, kind):
    header, tables = read_tables(old / f"{kind}.root", kind)
    assert header.settings["likelihood"]["model"] == "showers"
    assert tables["calibrated"] == 1
    with uproot.open(old / f"{kind}.root") as file:
        shapes = {name: tuple(entry["shape"]) for name, entry in json.loads(file["index"]).items()}
    assert {name: table.shape for name, table in tables.items()} == shapes


@pytest.mark.parametrize(("name", "source"), [("reco", "example.root"), ("selected", "example.reco.root")])
def test_a_result(old, name, source):
    with open_results(old / f"example.{name}.root", name) as results:
        np.testing.assert_equal(results.read(), events(results.path))
    assert results.header.inputs[0].sha256 == hashlib.sha256((old / source).read_bytes()).hexdigest()
    assert results.run.target_dec == pytest.approx(-43.2979, abs=1e-3)


def test_the_later_stages_take_old_results(old, tmp_path):
    config = modelcli.load_config("std.yaml")
    [outcome] = modelcli.select(dataclasses.replace(config, out=tmp_path), [old / "example.reco.root"])
    with open_results(outcome.output) as results:
        assert results.cut_flow[0][1] == 40
    assert excess(config, [old / "example.selected.root"])
