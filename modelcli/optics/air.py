"""The air's transmission in each observation of one telescope, against the clearest of them or a kept reference."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modelcli.optics.measured import Measured
from modelcli.optics.spectrum import Shift, Spectrum, shift_between

SIGNIFICANT = 2.5  # errors by chance; air that differs by less from the clear one counts as clear
SHAPE_SIGNIFICANT = 3.0
ERROR_FLOOR = 0.01  # by which two clear nights differ in this measure, from their night sky and their PSF
LIKE_ZENITH = 0.1  # in ln cos(zenith); the spectrum's shape changes with that angle, and is compared only within this


class Air(NamedTuple):
    """`light` is the showers' over that in clear air. It is exactly 1 where it does not differ significantly."""

    light: Measured
    shape_change: Measured  # as in `Shift`
    clear: tuple[int, ...] = ()  # the spectra that stood for clear air; none for a reference


UNKNOWN_AIR = Air(Measured(1.0), Measured(math.nan))


class _Levels(NamedTuple):
    """The runs that may stand for clear air. Each has a value in each array."""

    place: np.ndarray  # among the spectra
    log_light: np.ndarray  # over that of one of them
    error: np.ndarray  # by chance
    doubt: np.ndarray  # as `mirror_doubts`
    log_cos_zenith: np.ndarray


def against_reference(spectrum: Spectrum, reference: Spectrum, exponent_error: float) -> Air:
    """`exponent_error` is that of the power of cos(zenith) with which the exposures were computed."""
    if (shift := shift_between(spectrum, reference)) is None:
        return UNKNOWN_AIR
    lower_by = reference.log_cos_zenith - spectrum.log_cos_zenith
    by_chance = math.hypot(shift.log_light.error, shift.other_error, ERROR_FLOOR)
    light = _light(shift.log_light.value, by_chance, exponent_error * lower_by / shift.slope)
    return Air(light, shift.shape_change if abs(lower_by) <= LIKE_ZENITH else Measured(math.nan))


def against_clearest(
    spectra: Sequence[Spectrum], mirror_doubts: Sequence[float], exponent_error: float, max_shape_change: float | None
) -> list[Air]:
    """Each spectrum's air. One whose shape is unlike the rest's cannot stand for clear air.

    `mirror_doubts` say by how much (relative) each run's mirror may be off, for not being measured from its own rings.
    Showers that look bright only because the mirror was taken too low must not pass for clear air.
    """
    yardstick = max(spectra, key=lambda each: each.n_usable)
    shifts = {index: shift for index, each in enumerate(spectra) if (shift := shift_between(each, yardstick))}
    shapes = _shapes(shifts, spectra)
    usual = [index for index in shifts if not has_changed_shape(shapes[index], max_shape_change)]
    levels = _Levels(
        place=np.array(usual),
        log_light=np.array([shifts[index].log_light.value for index in usual]),
        error=np.hypot([shifts[index].log_light.error for index in usual], ERROR_FLOOR),
        doubt=np.array([mirror_doubts[index] for index in usual]),
        log_cos_zenith=np.array([spectra[index].log_cos_zenith for index in usual]),
    )
    airs = [UNKNOWN_AIR] * len(spectra)
    for index, shift in shifts.items() if usual else ():
        from_zenith = exponent_error * (levels.log_cos_zenith - spectra[index].log_cos_zenith) / shift.slope
        light, clear = _against_levels(index, shift.log_light, levels, from_zenith)
        airs[index] = Air(light, shapes[index], clear)
    return airs


def has_changed_shape(change: Measured, limit: float | None) -> bool:
    return limit is not None and abs(change.value) > limit and abs(change.value) > SHAPE_SIGNIFICANT * change.error


def _against_levels(
    index: int, own: Measured, levels: _Levels, from_zenith: np.ndarray
) -> tuple[Measured, tuple[int, ...]]:
    """The light of the run `index`, and the runs that stand for clear air: those like the brightest that is trusted.

    `from_zenith` is what each level may be off by, for lying at another zenith angle; it is positive for a higher run.
    """
    trusted_from = levels.log_light - 2 * (levels.error + levels.doubt) - _zenith_margin(from_zenith)
    best = int(np.argmax(trusted_from))
    from_best = np.abs(levels.log_light - levels.log_light[best])
    is_clear = from_best <= SIGNIFICANT * np.hypot(levels.error, levels.error[best])
    weights = is_clear / (levels.error**2 + from_zenith**2 + (levels.doubt - levels.doubt[is_clear].min()) ** 2)
    weights /= weights.sum()
    clear_level, clear_error = float(weights @ levels.log_light), float(np.linalg.norm(weights * levels.error))
    clear, own_error = tuple(levels.place[is_clear].tolist()), math.hypot(own.error, ERROR_FLOOR)
    if index not in clear:
        return _light(own.value - clear_level, math.hypot(own_error, clear_error), float(weights @ from_zenith)), clear

    # The run is a part of the mean, which therefore shares some of its chance. But a brighter run at another angle
    # may have been passed over for the zenith law's error alone.
    by_chance = math.sqrt(max(own_error**2 - clear_error**2, ERROR_FLOOR**2))
    passed_over = np.max(levels.log_light - 2 * (levels.error + levels.doubt) - clear_level, initial=0.0)
    return Measured(1.0, math.hypot(by_chance, float(passed_over))), clear


def _zenith_margin(from_zenith: np.ndarray | float) -> np.ndarray:
    """What the zenith law's error can explain. A run is corrected readily by higher ones, and hardly by lower ones."""
    return np.where(np.asarray(from_zenith) > 0, 1.0, SIGNIFICANT) * np.abs(from_zenith)


def _light(log_light: float, by_chance: float, from_zenith: float) -> Measured:
    is_significant = abs(log_light) > math.hypot(SIGNIFICANT * by_chance, float(_zenith_margin(from_zenith)))
    value = math.exp(log_light) if is_significant else 1.0
    return Measured(value, value * math.hypot(by_chance, from_zenith))


def _shapes(shifts: dict[int, Shift], spectra: Sequence[Spectrum]) -> dict[int, Measured]:
    """Each change of shape, from the one that most runs at a like zenith angle have. Of two, the brighter has it."""
    known = [index for index, shift in shifts.items() if shift.shape_change.is_measured]
    changes = np.array([shifts[index].shape_change.value for index in known])
    lights = np.array([shifts[index].log_light.value for index in known])
    zeniths = np.array([spectra[index].log_cos_zenith for index in known])
    shapes = dict.fromkeys(shifts, Measured(math.nan))
    for index in known:
        is_alike = np.abs(zeniths - spectra[index].log_cos_zenith) <= LIKE_ZENITH
        if is_alike.sum() > 1:
            alike = changes[is_alike]
            usual = np.median(alike) if len(alike) > 2 else alike[lights[is_alike].argmax()]
            own = shifts[index].shape_change
            shapes[index] = Measured(own.value - float(usual), own.error)
    return shapes
