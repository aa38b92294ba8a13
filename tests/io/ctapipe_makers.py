"""DL1 files made by ctapipe's own writer."""

import numpy as np
from astropy import units as u
from astropy.coordinates import EarthLocation
from astropy.time import Time
from ctapipe import containers, instrument
from ctapipe.core import Provenance
from ctapipe.io import DataLevel, DataWriter, EventSource

START = Time("2020-03-01T22:00:00", scale="utc")
START_UNIX = 1583100000.0
SITE = EarthLocation(lon=-17.89 * u.deg, lat=28.76 * u.deg, height=2200 * u.m)
N_PIXELS = 96


def make_subarray(effective=20.0, cam_rotation=0.0, pix_rotation=0.0, derotate=True):
    """Telescopes 2, 7 and 11. The camera has 12 x 8 square pixels of 5 cm, off centre, and a gap between modules."""
    column, row = np.divmod(np.arange(N_PIXELS), 8)
    x, y = 0.05 * column + 0.03 * (column > 5) - 0.2, 0.05 * row - 0.1
    geometry = instrument.CameraGeometry(
        "cam",
        np.arange(N_PIXELS),
        x * u.m,
        y * u.m,
        np.full(N_PIXELS, 0.0024) * u.m**2,
        "square",
        pix_rotation=pix_rotation * u.deg,
        cam_rotation=cam_rotation * u.deg,
        apply_derotation=derotate,
    )
    readout = instrument.CameraReadout("cam", 1 * u.GHz, np.ones((1, 4)), 1 * u.ns, 1, N_PIXELS, 10)
    optics = instrument.OpticsDescription(
        "dish", "MST", 1, 16 * u.m, effective * u.m, 100 * u.m**2, 80, instrument.ReflectorShape.PARABOLIC
    )
    telescope = instrument.TelescopeDescription("tel", optics, instrument.CameraDescription("cam", geometry, readout))
    positions = {2: [10, 20, 3] * u.m, 7: [-60, 5, 4] * u.m, 11: [0, 90, 5] * u.m}
    return instrument.SubarrayDescription("array", positions, dict.fromkeys(positions, telescope), SITE)


def make_events(count=6, obs_id=1, pointing=(70.0, 180.0), simulated=True, seed=0, first_second=0):
    """Events one second apart. `pointing` is (alt, az) in degrees, or that for each telescope id."""
    random, events = np.random.default_rng(seed), []
    for number in range(count):
        event = containers.ArrayEventContainer()
        event.index.obs_id, event.index.event_id = obs_id, 100 + number
        event.trigger.time = START + (first_second + number) * u.s
        event.trigger.tels_with_trigger = np.array([(2, 7, 11), (2, 11), (7, 11)][number % 3])
        for tel_id in event.trigger.tels_with_trigger.tolist():
            event.trigger.tel[tel_id].time = event.trigger.time
            image = random.normal(0, 1.5, N_PIXELS).astype(np.float32)
            event.dl1.tel[tel_id] = containers.DL1CameraContainer(image=image, peak_time=image + 9, is_valid=True)
            alt, az = (pointing[tel_id] if isinstance(pointing, dict) else pointing) * u.deg
            event.monitoring.tel[tel_id].pointing = containers.TelescopePointingContainer(altitude=alt, azimuth=az)
        if simulated:
            shower = containers.SimulatedShowerContainer(
                energy=500.0 * (1 + number // 2) * u.GeV,
                alt=60 * u.deg,
                az=-0.1 * u.rad,
                core_x=30.0 * number * u.m,
                core_y=-0.2 * u.km,
                h_first_int=20 * u.km,
                shower_primary_id=(0, 101, 1, 402, -1, 5626)[number % 6],
            )
            event.simulation = containers.SimulatedEventContainer(shower=shower)
        events.append(event)
    return events


class Source(EventSource):
    """Hands events in memory to ctapipe's writer. As an installed plug-in, it reads files that start with CAMERA."""

    subarray = observation_blocks = scheduling_blocks = is_simulation = None
    simulation_config = atmosphere_density_profile = None
    datalevels = (DataLevel.DL1_IMAGES,)

    def __init__(
        self, input_url=None, events=None, subarray=None, block=None, atmosphere=None, throws=None, config=None
    ):
        super().__init__(input_url=input_url, config=config)
        self.events = make_events(300, simulated=False) if events is None else events
        self.subarray, self.atmosphere_density_profile = subarray or make_subarray(), atmosphere
        self.is_simulation = any(event.simulation for event in self.events)
        obs_ids = sorted({event.index.obs_id for event in self.events}) or [1]
        self.scheduling_blocks = {1: containers.SchedulingBlockContainer(sb_id=np.uint64(1))}
        self.observation_blocks = {
            obs_id: containers.ObservationBlockContainer(obs_id=np.uint64(obs_id), **block or {}) for obs_id in obs_ids
        }
        config = {"n_showers": 50, "shower_reuse": 10, "spectral_index": -2.0, "prod_site_alt": 2150 * u.m}
        config |= {"energy_range_min": 30 * u.GeV, "energy_range_max": 10 * u.TeV, "max_scatter_range": 800 * u.m}
        config |= {"min_alt": 60 * u.deg, "max_alt": 60 * u.deg, "min_az": -0.1 * u.rad, "max_az": -0.1 * u.rad}
        config |= {"min_viewcone_radius": 0 * u.deg, "max_viewcone_radius": 3 * u.deg}
        self.simulation_config = {
            obs_id: containers.SimulationConfigContainer(**config | (throws or {}).get(obs_id, {}))
            for obs_id in obs_ids
        }

    @staticmethod
    def is_compatible(path):
        with open(path, "rb") as file:
            return file.read(6) == b"CAMERA"

    def _generator(self):
        yield from self.events


def write_dl1(path, events, writer=None, **source_options):
    source = Source(__file__, events, **source_options)
    options = {"write_dl1_images": True, "write_dl1_parameters": False} | (writer or {})
    with Provenance().activity("test"), DataWriter(source, output_path=path, **options) as write:
        for event in events:
            write(event)
    return path
