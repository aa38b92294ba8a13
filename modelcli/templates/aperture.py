"""From an image on 0.01° pixels to the p.e. that a camera's pixel would collect at each node."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from modelcli.templates.grid import N_ACROSS, N_ALONG, image_nodes
from modelcli.templates.light import PIXEL

WINDOW_START = -2.7  # deg from the anchor
WINDOW_MARGIN = 0.63  # deg past the last node
WINDOW_ACROSS = 290  # fine pixels
SURROUNDINGS = 0.2  # deg


class Aperture(NamedTuple):
    """The linear maps from a folded image to the nodes."""

    pixel: sparse.csr_array  # (node, fine pixel)
    surroundings: np.ndarray  # (node, node): a wider average
    quantum: np.ndarray  # what one photon inside a node's aperture adds to it


def window_shape(along_last: float) -> tuple[int, int]:
    """The fine pixels of an image, along its axis and across it."""
    return round((image_nodes(along_last)[0][-1] + WINDOW_MARGIN - WINDOW_START) / PIXEL), WINDOW_ACROSS


def pixel_aperture(pixel_area: float, along_last: float) -> Aperture:
    """A pixel is a disc of its area, since images lie at any angle to it.

    Far out, where nodes are further apart than a pixel and the light is faint and even, the disc grows with their
    spacing so that no photon is wasted.
    """
    (along, across), window = image_nodes(along_last), window_shape(along_last)
    radius = np.sqrt(pixel_area / np.pi)
    fine_along = WINDOW_START + PIXEL * (np.arange(window[0]) + 0.5)
    fine_across = PIXEL * (np.arange(window[1]) + 0.5)
    columns, weights = [], []
    for x, step_x in zip(along, np.gradient(along), strict=True):
        for y, step_y in zip(across, np.gradient(across), strict=True):
            half_x, half_y = max(radius, 0.6 * step_x, 0.2 * y), max(radius, 0.5 * step_y)
            i = np.flatnonzero(np.abs(fine_along - x) < half_x + PIXEL)[:, None]
            j = np.flatnonzero(np.abs(fine_across - y) < half_y + PIXEL)
            reach = np.hypot((fine_along[i] - x) / half_x, (fine_across[j] - np.array([[[y]], [[-y]]])) / half_y)
            inside = np.clip(0.5 + (1 - reach) * min(half_x, half_y) / PIXEL, 0, 1).sum(axis=0)
            columns.append((i * window[1] + j)[inside > 0])
            weights.append(inside[inside > 0] / inside.sum() * pixel_area / (2 * PIXEL**2))
    starts = np.cumsum([0] + [len(w) for w in weights])
    pixel = sparse.csr_array(
        (np.concatenate(weights).astype(np.float32), np.concatenate(columns).astype(np.int32), starts.astype(np.int32)),
        shape=(N_ALONG * N_ACROSS, window[0] * window[1]),
    )
    near = [np.exp(-0.5 * (np.subtract.outer(a, a) / SURROUNDINGS) ** 2) * np.gradient(a) for a in (along, across)]
    surroundings = np.kron(*(n / n.sum(axis=1, keepdims=True) for n in near)).astype(np.float32)
    return Aperture(pixel, surroundings, np.array([w.max() for w in weights], np.float32))


def log_templates(images: np.ndarray, aperture: Aperture, photon: np.ndarray) -> np.ndarray:
    """ln(p.e.), shaped (impact, along, across), from `images` whose typical photon weighs `photon` for each impact.

    A node that only a few photons reached leans on its surroundings: the logarithm of a count near zero is wild.
    """
    own = aperture.pixel @ images.reshape(-1, images.shape[2])
    quantum = aperture.quantum[:, None] * photon + 1e-15
    around = aperture.surroundings @ own + 0.01 * quantum
    return np.log(around * (own + quantum) / (around + quantum)).T.reshape(-1, N_ALONG, N_ACROSS)
