"""What the calibration keeps of one file: its muon rings, and the spectra of its images' sizes in slices of time."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

# The bins of the spectra, in p.e. The first and the last also hold what lies beyond them.
SIZE_EDGES = np.geomspace(1.0, 10_000.0, 161)
N_BINS = len(SIZE_EDGES) - 1
SLICE_SECONDS = 20.0  # at most

# One telescope, through one slice of an observation's time.
SLICE = np.dtype(
    [
        ("obs_id", "i8"),
        ("tel_id", "i8"),
        ("start", "f8"),  # Unix seconds
        ("stop", "f8"),
        ("live_time", "f8"),  # s; NaN in a simulation
        ("cos_zenith", "f8"),
        ("sigma_p", "f8"),  # p.e.
        ("dead_share", "f8"),  # of the pixels
        ("reduced_share", "f8"),  # of the images
        ("triggers", "i4", N_BINS),  # all images, by the signal that the trigger saw
        ("cosmic_rays", "i4", N_BINS),  # those that are no muons and do not point at the camera's middle, by size
        # What the file and the description say of the telescope.
        ("stated_efficiency", "f8"),
        ("stated_psf", "f8"),  # deg, radial RMS
        ("stated_threshold", "f8"),  # p.e.; NaN if the trigger is not described
        ("gain", "f8"),  # the charge that is extracted for a photoelectron
        ("patch_pixels", "i8"),
        ("majority", "i8"),  # as in `scan.Camera`
        ("widest_angle", "f8"),  # as in `MuonOptics`
        ("scattering", "f8"),
        ("brightest_muon", "f8"),  # p.e., the greatest size that a muon gives with the described mirrors
    ]
)

# One fitted ring.
RING = np.dtype(
    [
        ("obs_id", "i8"),
        ("event_id", "i8"),
        ("tel_id", "i8"),
        ("time", "f8"),
        ("converged", "?"),
        ("angle", "f4"),  # deg
        ("impact", "f4"),  # over the dish's radius
        ("broadening", "f4"),  # deg²
        ("log_mirror", "f4"),
        ("log_mirror_error", "f4"),
        ("goodness", "f4"),
        ("outside", "f4"),  # as in `scan.IMAGE`
        ("contained", "f4"),
    ]
)


class Survey(NamedTuple):
    slices: np.ndarray  # SLICE
    rings: np.ndarray  # RING

    @property
    def is_observed(self) -> bool:
        return bool(np.isfinite(self.slices["live_time"]).any())


def size_histogram(sizes: np.ndarray) -> np.ndarray:
    bins = np.searchsorted(SIZE_EDGES, np.nan_to_num(sizes), side="right") - 1
    return np.bincount(bins.clip(0, N_BINS - 1), minlength=N_BINS)


def counts_above(histogram: np.ndarray) -> np.ndarray:
    """The integral spectrum at each of SIZE_EDGES."""
    return np.append(np.cumsum(histogram[::-1])[::-1], 0).astype(float)


def time_weighted(slices: np.ndarray, column: str) -> float:
    """The mean of a column over some slices; NaN if none has a value."""
    known = slices[np.isfinite(slices[column])]
    weights = np.nan_to_num(known["live_time"]) + 1e-9
    return float(np.average(known[column], weights=weights)) if len(known) else math.nan


def joined(surveys: Iterable[Survey]) -> Survey:
    every = [Survey(np.zeros(0, SLICE), np.zeros(0, RING)), *surveys]
    return Survey(np.concatenate([each.slices for each in every]), np.concatenate([each.rings for each in every]))
