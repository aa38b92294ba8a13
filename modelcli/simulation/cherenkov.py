"""From a shower's emitters to photoelectrons in pixels. Only the light that a mirror detects is ever drawn.

An emitter's light lands on a ring. A vectorised pass finds the rings that cross a mirror; the arc on the mirror gives
the mean number of photoelectrons, and each of those is traced to its pixel. To spread a ring into a band, the mirror is
taken to be wider and as much less efficient.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from modelcli.kernel import f32, hot, inlined, kernel
from modelcli.simulation.aberration import aberration
from modelcli.simulation.cascade import (
    CONE,
    LAG,
    LENGTH,
    LEVEL,
    SLOPE_X,
    SLOPE_Y,
    SPREAD,
    STRENGTH,
    X,
    Y,
    Z,
    develop,
    start_shower,
)
from modelcli.simulation.dice import exponential, normal, uniform
from modelcli.simulation.medium import EXTRA_PATH, LIGHT, Medium
from modelcli.templates.light import LIGHT_SPEED

MIN_DISTANCE = 30.0  # m; the light of nearer particles is spread over more than any camera
ROOM = 1 << 19  # p.e.; more than one mirror gets if it catches all the light of MAX_EMITTERS

# One telescope at one throw of the core, in the frame of `Medium`.
MIRROR = np.dtype(
    [
        ("x", "f4"),  # m
        ("y", "f4"),
        ("z", "f4"),
        ("radius", "f4"),
        ("axes", "f8", (3, 3)),  # the camera's x and y and its pointing, as rows
        ("efficiency", "f8"),
        ("light_column", "i8"),  # the index of its type
        ("blur", "f8"),  # rad along each axis
        ("coma", "f8"),  # 1 / (2 × focal length)², in 1/m²
        ("blur_growth", "f8"),  # the blur along each axis, for each radian off the centre
        ("inverse_focus", "f8"),  # 1/m
        ("time_spread", "f8"),  # ns, full width
        ("map_start", "i8"),  # where its `PixelMap` begins among the cells of all
        ("map_size", "i8"),
        ("map_half_width", "f8"),
    ],
    align=True,
)
PHOTOELECTRON = np.dtype([("mirror", "i4"), ("pixel", "i4"), ("time", "f4")])


class Photoelectrons(NamedTuple):
    """Those of mirror i are `start[i]` to `start[i + 1] - 1`."""

    start: np.ndarray
    pixel: np.ndarray
    time: np.ndarray  # ns after a plane front of light in vacuum would have passed the mirror


@hot
def _mark_crossings(emitters: np.ndarray, count: int, mirror: Any, crossing: np.ndarray) -> None:
    x, y, z, radius = mirror.x, mirror.y, mirror.z, mirror.radius
    for i in range(np.uint32(count)):
        distance = z - emitters[Z, i]
        dx = x - emitters[X, i] - emitters[SLOPE_X, i] * distance
        dy = y - emitters[Y, i] - emitters[SLOPE_Y, i] * distance
        square = dx * dx + dy * dy
        reach = max(radius, emitters[SPREAD, i] * distance)
        outer = emitters[CONE, i] * distance + reach
        inner = outer - f32(2) * reach
        crossing[i] = (square < outer * outer) & (square > inner * abs(inner)) & (distance > f32(MIN_DISTANCE))


@inlined
def _pixel_of(mirror: Any, cells: np.ndarray, x: float, y: float) -> int:
    scale = 0.5 * mirror.map_size / mirror.map_half_width
    column, row = (x + mirror.map_half_width) * scale, (y + mirror.map_half_width) * scale
    if not (0 <= column < mirror.map_size and 0 <= row < mirror.map_size):
        return -1
    return cells[mirror.map_start + int(column) * mirror.map_size + int(row)]


@inlined
def _focus(
    mirror: Any, source: tuple[float, float, float], u: float, v: float, dice: np.ndarray
) -> tuple[float, float]:
    """The slopes at which the camera sees light that comes from the offset `source` to (u, v) on the mirror (m)."""
    axes = mirror.axes
    depth = axes[2, 0] * source[0] + axes[2, 1] * source[1] + axes[2, 2] * source[2]
    own_u, own_v = axes[0, 0] * u + axes[0, 1] * v, axes[1, 0] * u + axes[1, 1] * v
    x = (axes[0, 0] * source[0] + axes[0, 1] * source[1] + axes[0, 2] * source[2]) / depth
    y = (axes[1, 0] * source[0] + axes[1, 1] * source[1] + axes[1, 2] * source[2]) / depth
    shift_x, shift_y = aberration(x, y, own_u, own_v, mirror.coma, mirror.radius, mirror.inverse_focus)
    blur = math.sqrt(mirror.blur**2 + mirror.blur_growth**2 * (x * x + y * y))
    return x + shift_x + blur * normal(dice), y + shift_y + blur * normal(dice)


@hot
def _detect(
    emitters: np.ndarray,
    crossing: np.ndarray,
    count: int,
    mirror: Any,
    medium: Medium,
    cells: np.ndarray,
    found: np.ndarray,
    dice: np.ndarray,
) -> int:
    """Put into `found` the p.e. from the first `count` emitters listed in `crossing`, and give their number."""
    n_found = 0
    to_next = exponential(dice)  # a Poisson process, which runs through the light of one arc after another
    for k in range(count):
        i = crossing[k]
        distance = mirror.z - emitters[Z, i]
        dx = mirror.x - emitters[X, i] - emitters[SLOPE_X, i] * distance
        dy = mirror.y - emitters[Y, i] - emitters[SLOPE_Y, i] * distance
        apart = math.sqrt(dx * dx + dy * dy) + 1e-6
        ring = emitters[CONE, i] * distance
        reach = max(mirror.radius, emitters[SPREAD, i] * distance)
        shrink = mirror.radius / reach
        sine = math.sqrt(max(reach**2 - (apart - ring) ** 2, 0.0) / (4 * apart * ring))
        half_arc = 2 * sine * (1 + sine * sine / 6) if sine < 0.3 else 2 * math.asin(min(sine, 1.0))
        level = int(emitters[LEVEL, i])
        light = emitters[STRENGTH, i] * medium.levels[level, LIGHT + mirror.light_column] * mirror.efficiency
        to_next -= light * shrink**2 * half_arc / math.pi
        while to_next < 0:
            to_next += exponential(dice)
            angle = half_arc * (2 * uniform(dice) - 1)
            radial, sideways = ring * math.cos(angle) / apart - 1, ring * math.sin(angle) / apart
            u, v = shrink * (radial * dx - sideways * dy), shrink * (radial * dy + sideways * dx)
            along = min(emitters[LENGTH, i], distance) * (uniform(dice) - 0.5)
            source_x = emitters[X, i] + along * emitters[SLOPE_X, i] - mirror.x - u
            source_y = emitters[Y, i] + along * emitters[SLOPE_Y, i] - mirror.y - v
            x, y = _focus(mirror, (source_x, source_y, along - distance), u, v, dice)
            pixel = _pixel_of(mirror, cells, x, y)
            if pixel >= 0 and n_found < len(found):
                detour = 0.5 * (source_x**2 + source_y**2) / (distance - along)
                path = emitters[LAG, i] + detour + medium.levels[level, EXTRA_PATH] / medium.cos_zenith
                found[n_found].pixel = pixel
                found[n_found].time = path / LIGHT_SPEED + mirror.time_spread * (uniform(dice) - 0.5)
                n_found += 1
    return n_found


@hot
def _list_crossings(marks: np.ndarray, words: np.ndarray, count: int, crossing: np.ndarray) -> int:
    """The indices of the marks that are set. Few are, so they are read eight at a time, as `words`."""
    listed = 0
    for word in range((count + 7) // 8):
        if words[word]:
            for i in range(8 * word, min(8 * word + 8, count)):
                crossing[listed] = i
                listed += marks[i]
    return listed


@kernel
def shower_light(
    energy: float,
    depth: float,
    medium: Medium,
    mirrors: np.ndarray,
    cells: np.ndarray,
    max_slope: float,
    stack: np.ndarray,
    emitters: np.ndarray,
    dice: np.ndarray,
) -> Photoelectrons:
    """Simulate a gamma ray of `energy` MeV that converts at a slant `depth` (radiation lengths), as `mirrors` see it.

    `cells` holds the pixel maps, end to end. `max_slope` is the largest angle to the axis (rad) at which a particle
    can light a camera. `stack` and `emitters` are scratch space from `cascade`.
    """
    marks = np.zeros(emitters.shape[1], np.uint8)
    words = marks.view(np.uint64)
    crossing = np.zeros(emitters.shape[1] + 1, np.int32)
    found = np.empty(2 * ROOM, PHOTOELECTRON)
    n_found = 0
    top = start_shower(stack, medium, energy, depth, dice)
    while top >= 0:
        top, count = develop(stack, top, medium, max_slope, emitters, dice)
        for index in range(len(mirrors)):
            _mark_crossings(emitters, count, mirrors[index], marks)
            listed = _list_crossings(marks, words, count, crossing)
            if len(found) - n_found < ROOM:
                found = _enlarged(found, n_found)
            added = _detect(emitters, crossing, listed, mirrors[index], medium, cells, found[n_found:], dice)
            for i in range(n_found, n_found + added):
                found[i].mirror = index
            n_found += added
    return _by_mirror(found[:n_found], len(mirrors))


@kernel
def _enlarged(found: np.ndarray, used: int) -> np.ndarray:
    larger = np.empty(2 * len(found), PHOTOELECTRON)
    for i in range(used):
        larger[i] = found[i]
    return larger


@kernel
def _by_mirror(found: np.ndarray, n_mirrors: int) -> Photoelectrons:
    start = np.zeros(n_mirrors + 2, np.int64)
    for one in found:
        start[one.mirror + 2] += 1
    for index in range(2, len(start)):
        start[index] += start[index - 1]
    pixel, time = np.empty(len(found), np.int32), np.empty(len(found), np.float32)
    for one in found:
        place = start[one.mirror + 1]
        pixel[place], time[place] = one.pixel, one.time
        start[one.mirror + 1] += 1
    return Photoelectrons(start[:-1], pixel, time)
