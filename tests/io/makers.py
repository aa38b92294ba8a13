"""Small runs for the readers' tests, written without our own writer."""

import awkward as ak
import numpy as np
import uproot

from modelcli.io.open_run import open_run

TEL_IDS = (70, -3, 5)
N_PIXELS = {70: 7, -3: 4, 5: 7}


def run_trees(n_events=23):
    """The trees of a run with two cameras. A charge is 1000 x event + 10 x place in the event + pixel."""
    counts = [N_PIXELS[tel_id] for tel_id in TEL_IDS]

    def per_pixel(value):
        return [[value] * count for count in counts]

    tel_id = [[[5, 70], [-3, 5, 70], [-3], []][event % 4] for event in range(n_events)]
    charge = [
        [1000.0 * event + 10 * place + pixel for place, t in enumerate(ids) for pixel in range(N_PIXELS[t])]
        for event, ids in enumerate(tel_id)
    ]
    run = {"format_version": 1, "run_id": 42, "site_lon": 16.5, "site_lat": -23.0, "site_height": 1835.0}
    run |= {"time_start": 100.0, "time_stop": 200.0, "live_time": 90.0, "target_ra": 83.0, "target_dec": 22.0}
    optics = {"mirror_area": 100.0, "optical_efficiency": 1.0, "pixel_pitch": 0.2, "low_gain_from": 150.0}
    optics |= {"low_gain_noise": 2.0, "saturation": 2000.0, "z": 0.0}
    return {
        "run": {name: [value] for name, value in run.items()},
        "telescopes": {name: [value] * 3 for name, value in optics.items()}
        | {"tel_id": list(TEL_IDS), "x": [0.0, 50.0, 100.0], "y": [1.0, 2.0, 3.0], "sigma_gamma": per_pixel(0.4)}
        | {"fov_lon": [[0.2 * pixel for pixel in range(count)] for count in counts], "fov_lat": per_pixel(0.0)},
        "pedestals": {"tel_id": list(TEL_IDS), "time": [100.0] * 3, "offset": per_pixel(0.0)}
        | {"sigma_p": per_pixel(1.0), "nsb": per_pixel(100.0), "broken": per_pixel(False)},
        "events": {"event_id": list(range(n_events)), "time": [100.0 + event for event in range(n_events)]}
        | {"pointing_alt": [70.0] * n_events, "pointing_az": [180.0] * n_events, "tel_id": tel_id, "charge": charge}
        | {"true_energy": [1.0 + event for event in range(n_events)]},
    }


def write_trees(path, trees, rntuple=False, basket=5, dtypes=None, rows=None):
    """Write lists as TTrees or RNTuples, `basket` rows at a time. `rows` keeps only so many events."""
    with path.open("w+b") as stream, uproot.recreate(stream) as file:
        for name, lists in trees.items():
            columns = {key: ak.Array(values) for key, values in lists.items()}
            columns |= {key: ak.values_astype(columns[key], t) for key, t in (dtypes or {}).items() if key in columns}
            types = {key: column.type.content for key, column in columns.items()}
            tree = file.mkrntuple(name, types) if rntuple else file.mktree(name, types)
            count = rows if name == "events" and rows is not None else len(next(iter(lists.values())))
            for start in range(0, count, basket):
                tree.extend({key: column[start : start + basket] for key, column in columns.items()})
    return path


def read_all(path, size=1000, start=0, stop=None, **options):
    """The header, and the events as a list of dictionaries with `images` by telescope id."""
    with open_run(path, **options) as run:
        return run.header, events_of(run, size, start, stop)


def events_of(run, size=1000, start=0, stop=None):
    events = []
    for batch in run.batches(size, start, stop):
        assert 0 < len(batch) <= size
        assert batch.charge.dtype == np.float32
        charge, peak_time, image = batch.charge, batch.peak_time, 0
        for row in range(len(batch)):
            images, peak_times, pointings = {}, {}, {}
            for place in batch.telescope[batch.first_image[row] : batch.first_image[row + 1]]:
                telescope = run.header.array.telescopes[place]
                images[telescope.tel_id], charge = charge[: telescope.n_pixels], charge[telescope.n_pixels :]
                if peak_time is not None:
                    peak_times[telescope.tel_id], peak_time = np.split(peak_time, [telescope.n_pixels])
                if batch.image_pointing is not None:
                    pointings[telescope.tel_id] = tuple(batch.image_pointing[image])
                image += 1
            names = ("obs_id", "event_id", "time", "pointing_alt", "pointing_az")
            event = {name: getattr(batch, name)[row] for name in names} | {"images": images}
            extras = {"peak_times": peak_times, "pointings": pointings}
            extras["status"] = batch.status is not None and batch.status[row]
            event |= {name: value for name, value in extras.items() if value}
            events.append(event | {name: values[row] for name, values in batch.truth.items()})
        assert not len(charge)
    return events
