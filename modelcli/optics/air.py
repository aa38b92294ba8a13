"""The air's transmission in each observation of one telescope, against the clearest of them or a kept reference."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modelcli.optics.measured import Measured
from modelcli.optics.spectrum import Shift, Spectrum, shift_between, summed

SIGNIFICANT = 2.5  # errors; air that differs by less from the clear one counts as clear
SHAPE_SIGNIFICANT = 4.0
ERROR_FLOOR = 0.01  # by which two clear nights differ in this measure, from their night sky and their PSF


class Air(NamedTuple):
    transmission: Measured  # 1 where it does not differ significantly from the clear air
    shape_change: Measured  # as in `Shift`
    clear: tuple[int, ...] = ()  # the spectra that stood for clear air; none for a reference


UNKNOWN_AIR = Air(Measured(1.0), Measured(math.nan))


def against_reference(spectrum: Spectrum, reference: Spectrum, exponent_error: float) -> Air:
    """`exponent_error` is that of the power of cos(zenith) with which the exposures were computed."""
    if (shift := shift_between(spectrum, reference)) is None:
        return UNKNOWN_AIR
    from_zenith = exponent_error * (spectrum.log_cos_zenith - reference.log_cos_zenith) / shift.slope
    error = math.hypot(shift.log_light.error, shift.other_error, from_zenith, ERROR_FLOOR)
    return Air(_transmission(shift.log_light.value, error), shift.shape_change)


def against_clearest(spectra: Sequence[Spectrum], exponent_error: float, max_shape_change: float | None) -> list[Air]:
    """Each spectrum's air. One whose shape is unlike the rest's cannot stand for clear air."""
    yardstick = max(spectra, key=lambda each: each.n_usable)
    shifts = {index: shift for index, each in enumerate(spectra) if (shift := shift_between(each, yardstick))}
    shapes = _shapes(shifts)
    candidates = [index for index in shifts if not has_changed_shape(shapes[index], max_shape_change)]
    levels = np.array([shifts[index].log_light.value for index in candidates])
    errors = np.hypot([shifts[index].log_light.error for index in candidates], ERROR_FLOOR)
    slopes = np.array([shifts[index].slope for index in candidates])
    zeniths = np.array([spectra[index].log_cos_zenith for index in candidates])

    airs = [UNKNOWN_AIR] * len(spectra)
    for index, shift in shifts.items() if candidates else ():
        from_zenith = exponent_error * (zeniths - spectra[index].log_cos_zenith) / slopes
        is_clear, clear_level = _clearest(levels, errors, from_zenith)
        clear = tuple(np.compress(is_clear, candidates).tolist())
        own_error = math.hypot(shift.log_light.error, ERROR_FLOOR)
        if index in clear:  # it is a part of the mean, which therefore shares some of its chance
            transmission = Measured(1.0, math.sqrt(max(own_error**2 - clear_level.error**2, ERROR_FLOOR**2)))
        else:
            below_clear = min(shift.log_light.value - clear_level.value, 0.0)
            transmission = _transmission(below_clear, math.hypot(own_error, clear_level.error))
        airs[index] = Air(transmission, shapes[index], clear)
    return airs


def has_changed_shape(change: Measured, limit: float | None) -> bool:
    return limit is not None and abs(change.value) > limit and abs(change.value) > SHAPE_SIGNIFICANT * change.error


def clear_air_of(spectra: Sequence[Spectrum], airs: Sequence[Air]) -> Spectrum | None:
    """The sum of the clearest spectra, to keep as a reference."""
    clear = [spectrum for index, (spectrum, air) in enumerate(zip(spectra, airs, strict=True)) if index in air.clear]
    return summed(clear) if clear else None


def _transmission(log_light: float, error: float) -> Measured:
    value = math.exp(log_light) if abs(log_light) > SIGNIFICANT * error else 1.0
    return Measured(value, value * error)


def _shapes(shifts: dict[int, Shift]) -> dict[int, Measured]:
    """Each change of shape, from the one that most spectra have. Between two, the brighter is the usual one."""
    known = [shift for shift in shifts.values() if shift.shape_change.is_measured]
    if len(known) > 2:
        usual = float(np.median([shift.shape_change.value for shift in known]))
    else:
        usual = max(known, key=lambda shift: shift.log_light.value).shape_change.value if known else 0.0
    return {index: Measured(each.shape_change.value - usual, each.shape_change.error) for index, each in shifts.items()}


def _clearest(levels: np.ndarray, errors: np.ndarray, from_zenith: np.ndarray) -> tuple[np.ndarray, Measured]:
    """Which `levels` (ln light) agree with the brightest that can be trusted, and their mean.

    `from_zenith` is what each may be off by, for lying at another zenith angle. It is one error for all, not chance.
    """
    total_errors = np.hypot(errors, from_zenith)
    best = int(np.argmax(levels - 2 * total_errors))
    is_clear = levels[best] - levels <= SIGNIFICANT * np.hypot(errors, errors[best])
    weights = is_clear / total_errors**2
    weights /= weights.sum()
    error = math.hypot(float(np.linalg.norm(weights * errors)), float(weights @ from_zenith))
    return is_clear, Measured(float(weights @ levels), error)
