"""Interpolating the bank (paper, 2.3): first one whole template, then its value at each pixel.

ln μ is interpolated, not μ: an image then slides from one node to the next instead of fading, and can be extrapolated.
It is linear in zenith, energy and impact, and a quadratic spline in depth, so that fits do not pile up at the nodes.
"""

from typing import Any, NamedTuple

import numpy as np

from modelcli.kernel import clamp, f32, fast_exp, hot, inlined
from modelcli.templates.bank import N_NODES, Templates
from modelcli.templates.block import ACROSS, ALONG, MU, ROW, SCRATCH, SLOPE, X, Y
from modelcli.templates.grid import (
    ACROSS_LAST,
    ACROSS_SCALE,
    ALONG_FIRST,
    ALONG_LAST,
    ALONG_SCALE,
    ANCHOR_SLOPE,
    LOG_STEP,
    N_ACROSS,
    N_ALONG,
)

SHEET_SIZE = 4 * N_NODES  # ln μ at each node, then its derivatives by impact, ln E and depth
ALONG_STEP, ACROSS_STEP = (ALONG_LAST - ALONG_FIRST) / (N_ALONG - 1), ACROSS_LAST / (N_ACROSS - 1)
FADE = 3.0  # beyond the last nodes, ln μ falls by this much for each step
MAX_LOG_MU = 14.0
NODE, BY_ALONG, BY_ACROSS, LOG_MU, FADED = (SCRATCH + i * ROW for i in range(5))


class Placement(NamedTuple):
    """Where an image lies in a camera, and which template it is."""

    source_x: float  # deg
    source_y: float
    cos_axis: float  # of the image's axis, from the source toward the core
    sin_axis: float
    impact: float  # m, times cos(zenith)
    log_energy: float  # on the grid's scale
    depth: float
    log_scale: float


@inlined
def cell_of(value: float, nodes: np.ndarray) -> tuple[int, float, float]:
    """The cell that holds `value`, the way through it, and 1 / its size. The end cells reach a few sizes outward."""
    cell = 0
    while cell < len(nodes) - 2 and value >= nodes[cell + 1]:
        cell += 1
    inverse = 1 / (nodes[cell + 1] - nodes[cell])
    return cell, clamp((value - nodes[cell]) * inverse, -3.0, 4.0), inverse


@inlined
def _depth_weights(depth: float, nodes: np.ndarray) -> tuple[int, Any, Any]:
    """The first of three nodes, their weights, and the weights' derivatives."""
    inverse = 1 / (nodes[1] - nodes[0])
    position = clamp((depth - nodes[0]) * inverse, -100.0, 1000.0)
    centre = int(clamp(position + 0.5, 1.0, len(nodes) - 2.0))
    d = clamp(position - centre, -0.5, 0.5)
    past = position - centre - d
    low, middle, high = d - 0.5, -2 * d, d + 0.5
    weights = (0.5 * low * low + past * low, 0.75 - d * d + past * middle, 0.5 * high * high + past * high)
    return centre - 1, weights, (low * inverse, middle * inverse, high * inverse)


@hot
def blend(templates: Templates, kind: int, zenith_weight: float, place: Placement, sheet: np.ndarray) -> None:
    """Fill `sheet` from the 24 templates around a point of the grid."""
    e, by_e, per_e = cell_of(place.log_energy, templates.log_energy)
    r, by_r, per_r = cell_of(place.impact, templates.impact)
    t, weights, slopes = _depth_weights(place.depth, templates.depth)
    for n in range(SHEET_SIZE):
        sheet[n] = 0
    by_e, by_r, per_e, per_r = f32(by_e), f32(by_r), f32(per_e), f32(per_r)
    for side in range(2):
        share = LOG_STEP * (zenith_weight if side else 1 - zenith_weight)
        for j in range(3):
            weight, slope = f32(share * weights[j]), f32(share * slopes[j])
            dim, bright = templates.values[kind, side, e, t + j], templates.values[kind, side, e + 1, t + j]
            a, b, c, d = dim[r], dim[r + 1], bright[r], bright[r + 1]
            for n in range(N_NODES):
                near, far = f32(a[n]), f32(b[n])
                near_rise, far_rise = f32(c[n]) - near, f32(d[n]) - far
                near, far = near + by_e * near_rise, far + by_e * far_rise
                value = near + by_r * (far - near)
                sheet[n] += weight * value
                sheet[N_NODES + n] += weight * per_r * (far - near)
                sheet[2 * N_NODES + n] += weight * per_e * (near_rise + by_r * (far_rise - near_rise))
                sheet[3 * N_NODES + n] += slope * value


@inlined
def _between(sheet: np.ndarray, node: Any, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """Bilinear value, and its change for one step along and one across. Unsigned indices skip numba's wraparound."""
    first, second = sheet[node], sheet[node + np.uint64(N_ACROSS)]
    first_rise, second_rise = sheet[node + np.uint64(1)] - first, sheet[node + np.uint64(N_ACROSS + 1)] - second
    first, second = first + b * first_rise, second + b * second_rise
    return first + a * (second - first), second - first, first_rise + a * (second_rise - first_rise)


@hot
def sample(sheet: np.ndarray, place: Placement, block: np.ndarray, count: int) -> None:
    """Fill ALONG, ACROSS, MU and SLOPE. The slopes' order is that of fit/geometry.py."""
    source_x, source_y, cos, sin = f32(place.source_x), f32(place.source_y), f32(place.cos_axis), f32(place.sin_axis)
    anchor, log_scale = f32(ANCHOR_SLOPE * place.impact), f32(place.log_scale)
    for i in range(count):
        x, y = block[X + i] - source_x, block[Y + i] - source_y
        along, across = x * cos + y * sin - anchor, y * cos - x * sin
        u = (along / (abs(along) + f32(ALONG_SCALE)) - f32(ALONG_FIRST)) * f32(1 / ALONG_STEP)
        v = abs(across) / (abs(across) + f32(ACROSS_SCALE)) * f32(1 / ACROSS_STEP)
        u_in, v_in = clamp(u, f32(0), f32(N_ALONG - 1.0001)), clamp(v, f32(0), f32(N_ACROSS - 1.0001))
        block[ALONG + i], block[ACROSS + i] = along, across
        block[NODE + i] = np.floor(u_in) * f32(N_ACROSS) + np.floor(v_in)
        block[BY_ALONG + i], block[BY_ACROSS + i] = u_in - np.floor(u_in), v_in - np.floor(v_in)
        block[FADED + i], block[FADED + ROW + i] = u - u_in, v - v_in
    for i in range(count):
        node, a, b = np.uint64(np.int32(block[NODE + i])), block[BY_ALONG + i], block[BY_ACROSS + i]
        block[LOG_MU + i], block[SLOPE + i], block[SLOPE + ROW + i] = _between(sheet, node, a, b)
        block[SLOPE + 3 * ROW + i] = _between(sheet, node + np.uint64(N_NODES), a, b)[0]
        block[SLOPE + 4 * ROW + i] = _between(sheet, node + np.uint64(2 * N_NODES), a, b)[0]
        block[SLOPE + 5 * ROW + i] = _between(sheet, node + np.uint64(3 * N_NODES), a, b)[0]
    for i in range(count):
        along, across, past_u, past_v = block[ALONG + i], block[ACROSS + i], block[FADED + i], block[FADED + ROW + i]
        by_u = block[SLOPE + i] if past_u == 0 else (f32(-FADE) if past_u > 0 else f32(FADE))
        by_v = block[SLOPE + ROW + i] if past_v == 0 else f32(-FADE)
        reach_along, reach_across = abs(along) + f32(ALONG_SCALE), abs(across) + f32(ACROSS_SCALE)
        by_along = by_u * f32(ALONG_SCALE / ALONG_STEP) / (reach_along * reach_along)
        by_across = (by_v if across > 0 else -by_v) * f32(ACROSS_SCALE / ACROSS_STEP) / (reach_across * reach_across)
        log_mu = block[LOG_MU + i] + log_scale - f32(FADE) * (abs(past_u) + past_v)
        block[MU + i] = fast_exp(clamp(log_mu, f32(-14), f32(MAX_LOG_MU)))
        block[SLOPE + i], block[SLOPE + ROW + i] = -by_along, -by_across
        block[SLOPE + 2 * ROW + i] = by_along * across - by_across * (along + anchor)
        block[SLOPE + 3 * ROW + i] -= by_along * f32(ANCHOR_SLOPE)
