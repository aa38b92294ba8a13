import awkward as ak
import numpy as np
import pytest
import uproot
from hypothesis import given, settings
from hypothesis import strategies as st

from modelcli.errors import InputError
from modelcli.io import run_checks
from modelcli.io.open_run import open_run
from tests.io.makers import events_of, read_all, run_trees, write_trees

either_container = pytest.mark.parametrize("rntuple", [False, True], ids=["TTree", "RNTuple"])


def assert_events_are(events, written, rows):
    assert [event["event_id"] for event in events] == list(rows)
    for event, row in zip(events, rows, strict=True):
        assert list(event["images"]) == written["tel_id"][row]
        assert [q for image in event["images"].values() for q in image] == written["charge"][row]
        assert (event["obs_id"], event["time"], event["true_energy"]) == (42, 100 + row, 1 + row)


@pytest.fixture(scope="module", params=[False, True], ids=["TTree", "RNTuple"])
def small_run(request, tmp_path_factory):
    with open_run(write_trees(tmp_path_factory.mktemp("run") / "a b:c.dat", run_trees(), request.param)) as run:
        yield run


@settings(max_examples=25)
@given(size=st.integers(1, 30), start=st.integers(0, 25), stop=st.none() | st.integers(0, 30))
def test_any_range_in_any_batches_gives_the_written_events(small_run, size, start, stop):
    assert_events_are(events_of(small_run, size, start, stop), run_trees()["events"], range(23)[start:stop])


def test_header_is_the_written_one(small_run):
    header = small_run.header
    assert (header.run_id, header.live_time, header.target_ra, header.array.site.lat) == (42, 90, 83, -23)
    assert [(t.tel_id, t.n_pixels, t.position[0]) for t in header.array.telescopes] == [
        (70, 7, 0),
        (-3, 4, 50),
        (5, 7, 100),
    ]
    assert header.simulation is None


@either_container
def test_any_numeric_types_and_extra_branches(tmp_path, rntuple):
    trees = run_trees()
    trees["events"] |= {"comment": ["text"] * 23, "true_name": ["gamma"] * 23, "true_list": [[1.0, 2.0]] * 23}
    dtypes = {"charge": np.uint16, "tel_id": np.float32, "event_id": np.uint64, "time": np.int32, "broken": np.int8}
    _, events = read_all(write_trees(tmp_path / "run.root", trees, rntuple, dtypes=dtypes))
    assert_events_are(events, trees["events"], range(23))
    assert [name for name in events[0] if name.startswith("true_")] == ["true_energy"]


@either_container
def test_arrays_of_fixed_size(tmp_path, rntuple):
    trees = run_trees(3)
    trees["events"] |= {"tel_id": np.tile([5, 70], (3, 1)), "charge": np.arange(42.0).reshape(3, 2, 7)}
    _, events = read_all(write_trees(tmp_path / "run.root", trees, rntuple))
    assert events[2]["images"][70].tolist() == list(range(35, 42))


@either_container
def test_a_run_without_events(tmp_path, rntuple):
    assert read_all(write_trees(tmp_path / "run.root", run_trees(), rntuple, rows=0))[1] == []


def test_no_basket_is_decompressed_twice(tmp_path, monkeypatch):
    with open_run(write_trees(tmp_path / "run.root", run_trees(1230), basket=200)) as run:
        read, original = [], uproot.models.TBasket.Model_TBasket.read_members

        def counting(basket, chunk, *rest):
            read.append(chunk.start)
            return original(basket, chunk, *rest)

        monkeypatch.setattr(uproot.models.TBasket.Model_TBasket, "read_members", counting)
        events_of(run, size=3)
    assert len(read) == len(set(read)) == 7 * 7  # branches x baskets


def test_unusable_pixels_are_broken(tmp_path):
    trees = run_trees()
    trees["pedestals"]["sigma_p"][0][:2] = [0.0, np.nan]
    trees["pedestals"]["offset"][0][2] = np.inf
    trees["telescopes"]["sigma_gamma"][0][3] = 0.0
    trees["events"]["charge"][0][:3] = [np.inf, -1e300, np.nan]
    header, events = read_all(write_trees(tmp_path / "run.root", trees))
    (pedestal,) = header.pedestals[0]
    assert pedestal.broken.tolist() == [True] * 4 + [False] * 3
    assert np.all(pedestal.sigma_p == 1)
    assert np.all(pedestal.offset == 0)
    assert np.isnan(events[0]["images"][5]).tolist() == [True] * 3 + [False] * 4


def test_pedestals_are_put_in_order_of_time(tmp_path):
    trees = run_trees()
    trees["pedestals"] = {name: rows * 2 for name, rows in trees["pedestals"].items()}
    trees["pedestals"]["time"] = [150.0] * 3 + [100.0] * 3
    trees["pedestals"]["sigma_p"][0] = [2.0] * 7
    header, _ = read_all(write_trees(tmp_path / "run.root", trees))
    assert [(record.time, record.sigma_p[0]) for record in header.pedestals[0]] == [(100, 1), (150, 2)]


def test_optical_efficiency_spares_what_the_file_states(tmp_path):
    trees = run_trees()
    trees["telescopes"]["optical_efficiency"] = [1.0, 0.5, 1.0]
    header, _ = read_all(write_trees(tmp_path / "run.root", trees), optical_efficiency=0.7)
    assert [telescope.optical_efficiency for telescope in header.array.telescopes] == [0.7, 0.5, 0.7]
    assert "telescopes -3 keep" in header.notes[-1]


@pytest.mark.parametrize(
    ("tree", "branch", "row", "value", "cause"),
    [
        ("run", "format_version", 0, 3, "run format 3"),
        ("run", "site_height", 0, np.nan, "site_height"),
        ("telescopes", "tel_id", 0, 5, "same tel_id"),
        ("telescopes", "fov_lat", 1, [0.0], "1 fov_lat"),
        ("telescopes", "fov_lon", 1, [np.nan] * 4, "not within 45 deg"),
        ("telescopes", "mirror_area", 2, 0.0, "mirror_area of telescope 5"),
        ("pedestals", "tel_id", 1, 99, "telescope -3 has no pedestals"),
        ("pedestals", "broken", 0, [False], "1 values of broken"),
        ("events", "tel_id", 4, [5, 6], "tel_id 6"),
        ("events", "tel_id", 4, [5, 5], "two images of telescope 5"),
        ("events", "event_id", 4, 4.5, "whole numbers"),
        ("events", "charge", 4, [0.0] * 13, "event 4 has 13 charges"),
    ],
)
def test_a_bad_value_is_named(tmp_path, tree, branch, row, value, cause):
    trees = run_trees()
    trees[tree][branch][row] = value
    with pytest.raises(InputError, match=rf"run\.root: .*{cause}"):
        read_all(write_trees(tmp_path / "run.root", trees, basket=100))


def test_charges_shifted_between_events_are_refused(tmp_path):
    trees = run_trees()
    trees["events"]["charge"][1].append(trees["events"]["charge"][0].pop())
    with pytest.raises(InputError, match="event 0 has 13 charges"):
        read_all(write_trees(tmp_path / "run.root", trees))


@either_container
@pytest.mark.parametrize(("tree", "branch"), [("events", "charge"), ("telescopes", "x"), ("pedestals", None)])
def test_a_missing_part_is_named_on_opening(tmp_path, rntuple, tree, branch):
    trees = run_trees(0 if branch is None else 2) | {"events": run_trees(2)["events"]}
    trees[tree].pop(branch) if branch else trees.pop(tree)
    with pytest.raises(InputError, match=f"'{branch or tree}'"):
        open_run(write_trees(tmp_path / "run.root", trees, rntuple))


@either_container
def test_a_huge_camera_is_refused_unread(tmp_path, rntuple, monkeypatch):
    trees = run_trees(2)
    trees["telescopes"]["fov_lon"] = ak.unflatten(np.zeros(30_000), 10_000)
    monkeypatch.setattr(run_checks, "MAX_ARRAY_PIXELS", 1000)
    with pytest.raises(InputError, match="bytes in telescopes/fov_lon, where the limit is"):
        open_run(write_trees(tmp_path / "run.root", trees, rntuple))


def test_too_many_telescopes(tmp_path):
    trees = run_trees(2)
    trees["telescopes"] = {name: rows * 400 for name, rows in trees["telescopes"].items()}
    with pytest.raises(InputError, match="1,200 telescopes, where the limit is 1,000"):
        open_run(write_trees(tmp_path / "run.root", trees, basket=2000))


def test_an_example_agrees_with_uproot(examples):
    with open_run(examples[0]) as run:
        charge = np.concatenate([batch.charge for batch in run.batches(77)])
    with uproot.open(examples[0]) as file:
        assert np.array_equal(charge, ak.flatten(file["events/charge"].array()))
