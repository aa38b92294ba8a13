"""Pedestals for a file that states none, from a sample of its images."""

from dataclasses import replace

import numpy as np

from modelcli.instrument.array import Array, Telescope
from modelcli.instrument.events import EventBatch, Pedestal
from modelcli.instrument.measure_pedestals import SAMPLE_SIZE, measure_pedestal
from modelcli.io.run_checks import Fault, image_starts

_MAX_OFFSET = 100.0  # p.e.


def pedestals_from_sample(array: Array, sample: EventBatch | None, is_whole: bool = False) -> list[Pedestal]:
    """One record for each telescope, valid for the whole run. `is_whole` says that the run has no other events."""
    measured = {}
    if sample is not None:
        starts = image_starts(array, sample.telescope)
        for place, telescope in enumerate(array.telescopes):
            own = starts[:-1][sample.telescope == place][:SAMPLE_SIZE]
            if len(own):
                images = sample.charge[own[:, None] + np.arange(telescope.n_pixels)]
                measured[telescope] = measured_pedestal(telescope, images, time=0.0)
    if is_whole:
        return [measured.get(t) or absent_pedestal(t) for t in array.telescopes]
    return [measured.get(t) or borrowed_pedestal(t, list(measured.items())) for t in array.telescopes]


def measured_pedestal(telescope: Telescope, images: np.ndarray, time: float) -> Pedestal:
    """As `measure_pedestal`, but refuses images that are plainly not calibrated."""
    record = measure_pedestal(telescope, images, time)
    if abs(offset := np.median(record.offset)) > _MAX_OFFSET:
        raise Fault(
            f"the empty pixels of telescope {telescope.tel_id} hold {offset:.0f} p.e., as when ctapipe calibrates "
            "ADC sums; give modelana the sim_telarray file itself"
        )
    return record


def borrowed_pedestal(telescope: Telescope, measured: list[tuple[Telescope, Pedestal]]) -> Pedestal:
    """For a telescope of which no image was seen: the typical pedestal of its like, or else a width of 1 p.e."""
    alike = [record for other, record in measured if are_alike(other, telescope) and not record.broken.all()]
    offset, sigma_p = np.median([(np.median(r.offset), np.median(r.sigma_p)) for r in alike] or [(0, 1)], axis=0)
    ones = np.ones(telescope.n_pixels, dtype=np.float32)
    return Pedestal(0.0, ones * float(offset), ones * float(sigma_p), ones * np.nan, ones == 0)


def absent_pedestal(telescope: Telescope) -> Pedestal:
    """For a telescope that has no image in the whole file. All its pixels are broken, so that it is never missed."""
    return with_broken(borrowed_pedestal(telescope, []), np.ones(telescope.n_pixels, dtype=bool))


def are_alike(one: Telescope, other: Telescope) -> bool:
    return one.n_pixels == other.n_pixels and abs(one.mirror_area / other.mirror_area - 1) < 0.05


def with_broken(record: Pedestal, broken: np.ndarray) -> Pedestal:
    return replace(record, broken=record.broken | broken)
