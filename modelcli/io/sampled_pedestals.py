"""Pedestals for a file that states none, from a sample of its images."""

from dataclasses import replace

import numpy as np

from modelcli.instrument.array import Array, Telescope
from modelcli.instrument.events import EventBatch, Pedestal, RunHeader
from modelcli.instrument.measure_pedestals import SAMPLE_SIZE, measure_pedestal
from modelcli.instrument.suppression import dropped_charge
from modelcli.io.run_checks import Fault, image_starts
from modelcli.status import Status

ENOUGH_INTERLEAVED = 20  # pedestal events; fewer say nothing of one pixel
_MAX_OFFSET = 100.0  # p.e.


def pedestals_from_sample(array: Array, sample: EventBatch | None, is_whole: bool = False) -> list[Pedestal]:
    """One record for each telescope, valid for the whole run. `is_whole` says that the run has no other events.

    Images of events that are no showers must be those of interleaved sky pedestals.
    """
    measured = {}
    for place, telescope in enumerate(array.telescopes if sample else ()):
        assert sample is not None
        images = images_of(array, sample, place)
        is_shower = np.ones(len(sample), dtype=bool) if sample.status is None else sample.status != Status.NOT_A_SHOWER
        is_shower = np.repeat(is_shower, np.diff(sample.first_image))[sample.telescope == place]
        if len(images):
            record = best_pedestal(telescope, images[is_shower][:SAMPLE_SIZE], images[~is_shower][:SAMPLE_SIZE], 0.0)
            if is_whole or not record.broken.all():  # a dead camera may yet come back
                measured[telescope] = record
    if is_whole:
        return [measured.get(t) or absent_pedestal(t) for t in array.telescopes]
    return [measured.get(t) or borrowed_pedestal(t, list(measured.items())) for t in array.telescopes]


def images_of(array: Array, batch: EventBatch, place: int) -> np.ndarray:
    """One telescope's images, (image, pixel)."""
    starts, n_pixels = (
        image_starts(array, batch.telescope)[:-1][batch.telescope == place],
        array.telescopes[place].n_pixels,
    )
    return np.reshape([batch.charge[start : start + n_pixels] for start in starts], (len(starts), n_pixels))


def best_pedestal(telescope: Telescope, showers: np.ndarray, interleaved: np.ndarray, time: float) -> Pedestal:
    """From the images of interleaved pedestal events, if they are enough or the showers' show little of the noise."""
    if len(interleaved):
        dropped = dropped_charge(showers)
        if len(interleaved) >= ENOUGH_INTERLEAVED or not len(showers) or not np.isnan(dropped):
            record = measured_pedestal(telescope, interleaved, time)
            if np.isnan(record.dropped) and not record.broken.all():  # some pipelines suppress these too
                return replace(record, dropped=dropped)
    return measured_pedestal(telescope, showers, time)


def with_suppression(header: RunHeader, sample: EventBatch) -> RunHeader:
    """The header with `dropped` for the cameras whose images in `sample` are zero-suppressed, if it does not say so."""
    pedestals = list(header.pedestals)
    for place, records in enumerate(pedestals):
        if np.isnan([record.dropped for record in records]).all():
            dropped = dropped_charge(images_of(header.array, sample, place))
            pedestals[place] = tuple(replace(record, dropped=dropped) for record in records)
    return replace(header, pedestals=tuple(pedestals))


def suppression_notes(header: RunHeader) -> list[str]:
    constants = {record.dropped for records in header.pedestals for record in records if not np.isnan(record.dropped)}
    values = " or ".join(sorted({f"{constant + 0:.3g}" for constant in constants})[:4])
    return (
        [f"the images are zero-suppressed: a charge of {values} p.e. counts as too faint to be kept"] if values else []
    )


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
    dropped = float(np.fmax.reduce([record.dropped for record in alike], initial=np.nan))
    return Pedestal(0.0, ones * float(offset), ones * float(sigma_p), ones * np.nan, ones == 0, dropped)


def absent_pedestal(telescope: Telescope) -> Pedestal:
    """For a telescope that has no image in the whole file. All its pixels are broken, so that it is never missed."""
    return with_broken(borrowed_pedestal(telescope, []), np.ones(telescope.n_pixels, dtype=bool))


def are_alike(one: Telescope, other: Telescope) -> bool:
    return one.n_pixels == other.n_pixels and abs(one.mirror_area / other.mirror_area - 1) < 0.05


def with_broken(record: Pedestal, broken: np.ndarray) -> Pedestal:
    return replace(record, broken=record.broken | broken)
