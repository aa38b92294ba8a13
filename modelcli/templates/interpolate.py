"""Interpolating the bank (paper, 2.3): first one whole template, then its value at each pixel.

ln μ is interpolated, not μ: an image then slides from one node to the next instead of fading, and can be extrapolated.
It is linear in zenith, energy and impact, and a quadratic spline in depth, so that fits do not pile up at the nodes.
"""

from typing import Any, NamedTuple

import numpy as np

from modelcli.kernel import clamp, f32, fast_exp, hot, inlined
from modelcli.templates.bank import N_NODES, Templates
from modelcli.templates.block import ACROSS, ALONG, MU, ROW, SCRATCH, SLOPE, X, Y
from modelcli.templates.four_wide import bilinear_of_four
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

# A sheet has four values for each node: ln μ and its derivatives by impact, ln E and depth. The rest is scratch.
SHEET_SIZE = 12 * N_NODES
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


@inlined
def _step_along(along: Any) -> Any:
    """The place among the nodes, in steps from the first."""
    return (along / (abs(along) + f32(ALONG_SCALE)) - f32(ALONG_FIRST)) * f32(1 / ALONG_STEP)


@hot
def nodes_within(place: Placement, x: float, y: float, radius: float) -> tuple[int, int]:
    """The range of nodes that pixels within `radius` of a point of the camera can need."""
    along = (x - place.source_x) * place.cos_axis + (y - place.source_y) * place.sin_axis - ANCHOR_SLOPE * place.impact
    first = int(clamp(_step_along(along - radius) - 0.01, 0.0, N_ALONG - 2.0))
    last = int(clamp(_step_along(along + radius) + 1.01, 1.0, N_ALONG - 1.0))
    return first * N_ACROSS, (last + 1) * N_ACROSS


@inlined
def _over_zenith_and_depth(values: Any, n: int, weights: Any, slopes: Any) -> tuple[Any, Any]:
    """Weighted sums of six templates at one node: the value, and its derivative by depth."""
    a, b, c = f32(values[0][n]), f32(values[1][n]), f32(values[2][n])
    d, e, f = f32(values[3][n]), f32(values[4][n]), f32(values[5][n])
    value = weights[0] * a + weights[1] * b + weights[2] * c + weights[3] * d + weights[4] * e + weights[5] * f
    return value, slopes[0] * a + slopes[1] * b + slopes[2] * c + slopes[3] * d + slopes[4] * e + slopes[5] * f


@inlined
def _for_both_zeniths(by_depth: Any, zenith_weight: float) -> Any:
    low, high, (a, b, c) = LOG_STEP * (1 - zenith_weight), LOG_STEP * zenith_weight, by_depth
    return f32(low * a), f32(low * b), f32(low * c), f32(high * a), f32(high * b), f32(high * c)


@hot
def blend(
    templates: Templates,
    kind: int,
    zenith_weight: float,
    place: Placement,
    sheet: np.ndarray,
    nodes: tuple[int, int] = (0, N_NODES),
) -> None:
    """Fill a range of the `sheet`'s nodes from the 24 templates around a point of the grid."""
    e, by_e, per_e = cell_of(place.log_energy, templates.log_energy)
    r, by_r, per_r = cell_of(place.impact, templates.impact)
    t, by_t, per_t = _depth_weights(place.depth, templates.depth)
    weights, slopes = _for_both_zeniths(by_t, zenith_weight), _for_both_zeniths(per_t, zenith_weight)
    first, count = nodes[0], nodes[1] - nodes[0]
    corners, low, high = sheet[4 * N_NODES :], templates.values[kind, 0], templates.values[kind, 1]
    for corner in range(4):
        i, j, target = e + (corner >> 1), r + (corner & 1), corners[2 * corner * N_NODES :]
        six = (
            *(low[i, t, j, first:], low[i, t + 1, j, first:], low[i, t + 2, j, first:]),
            *(high[i, t, j, first:], high[i, t + 1, j, first:], high[i, t + 2, j, first:]),
        )
        for n in range(count):
            target[n], target[N_NODES + n] = _over_zenith_and_depth(six, n, weights, slopes)
    by_e, by_r, per_e, per_r, target = f32(by_e), f32(by_r), f32(per_e), f32(per_r), sheet[4 * first :]
    for n in range(count):
        value, with_impact, with_energy = _bilinear(corners, n, by_r, by_e)
        corners[N_NODES + n] = _bilinear(corners, N_NODES + n, by_r, by_e)[0]
        corners[n], corners[2 * N_NODES + n], corners[4 * N_NODES + n] = value, with_impact * per_r, with_energy * per_e
    for n in range(count):  # apart from the loop above, which LLVM would otherwise not vectorise
        at = np.uint64(4 * n)
        target[at], target[at + np.uint64(1)] = corners[n], corners[2 * N_NODES + n]
        target[at + np.uint64(2)], target[at + np.uint64(3)] = corners[4 * N_NODES + n], corners[N_NODES + n]


@inlined
def _bilinear(corners: np.ndarray, n: int, by_r: Any, by_e: Any) -> tuple[Any, Any, Any]:
    """Between the four corners of a cell: the value, and its change across the cell in impact and in energy."""
    near, far = corners[n], corners[2 * N_NODES + n]
    near_rise, far_rise = corners[4 * N_NODES + n] - near, corners[6 * N_NODES + n] - far
    near, far = near + by_e * near_rise, far + by_e * far_rise
    return near + by_r * (far - near), far - near, near_rise + by_r * (far_rise - near_rise)


@hot
def sample(sheet: np.ndarray, place: Placement, block: np.ndarray, count: int) -> None:
    """Fill ALONG, ACROSS, MU and SLOPE. The slopes' order is that of reco/fit/geometry.py."""
    source_x, source_y, cos, sin = f32(place.source_x), f32(place.source_y), f32(place.cos_axis), f32(place.sin_axis)
    anchor, log_scale = f32(ANCHOR_SLOPE * place.impact), f32(place.log_scale)
    for i in range(count):
        x, y = block[X + i] - source_x, block[Y + i] - source_y
        along, across = x * cos + y * sin - anchor, y * cos - x * sin
        u = _step_along(along)
        v = abs(across) / (abs(across) + f32(ACROSS_SCALE)) * f32(1 / ACROSS_STEP)
        u_in, v_in = clamp(u, f32(0), f32(N_ALONG - 1.0001)), clamp(v, f32(0), f32(N_ACROSS - 1.0001))
        block[ALONG + i], block[ACROSS + i] = along, across
        block[NODE + i] = np.floor(u_in) * f32(4 * N_ACROSS) + np.floor(v_in) * f32(4)
        block[BY_ALONG + i], block[BY_ACROSS + i] = u_in - np.floor(u_in), v_in - np.floor(v_in)
        block[FADED + i], block[FADED + ROW + i] = u - u_in, v - v_in
    for i in range(count):
        at = np.uint64(np.int32(block[NODE + i]))
        found = bilinear_of_four(sheet, at, 4 * N_ACROSS, block[BY_ALONG + i], block[BY_ACROSS + i])
        block[LOG_MU + i], block[SLOPE + 3 * ROW + i], block[SLOPE + 4 * ROW + i] = found[0], found[1], found[2]
        block[SLOPE + 5 * ROW + i], block[SLOPE + i], block[SLOPE + ROW + i] = found[3], found[4], found[5]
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
