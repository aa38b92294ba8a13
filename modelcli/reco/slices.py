"""How an image differs from its model, slice by slice along its axis."""

import math

import numpy as np

from modelcli.kernel import clamp, kernel
from modelcli.templates.block import ACROSS, ALONG, CHARGE, INFORMATION, MU, ROW, SCORE

N_SLICES, REACH = 6, 2.0  # the outer slices are so many of the model's lengths from its centre
LIGHT, SHIFT, SPREAD, RATIO = range(4)
N_RESIDUALS = 4


@kernel
def slice_images(images: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For FITTED_IMAGE records and their kept pixels (pixel, N_KEPT), two arrays.

    The first, (image, 3), has the model's centre along its axis, its length and its width, in deg. The second,
    (image, N_RESIDUALS, N_SLICES), has the pulls toward more LIGHT, a SHIFT across the axis and a wider SPREAD, and ln
    of the RATIO of measured to expected light. A pixel is shared between the two slices nearest to it.
    """
    outlines, residuals = np.zeros((len(images), 3)), np.zeros((len(images), N_RESIDUALS, N_SLICES))
    norms = np.zeros((N_RESIDUALS, N_SLICES))
    for n in range(len(images)):
        kept, sums = pixels[images[n].first_kept :][: images[n].n_kept], residuals[n]
        light, first, second, broad = 1e-6, 0.0, 0.0, 0.0
        for i in range(len(kept)):
            mu, x, y = kept[i, MU // ROW], kept[i, ALONG // ROW], kept[i, ACROSS // ROW]
            light, first, second, broad = light + mu, first + mu * x, second + mu * x * x, broad + mu * y * y
        centre = first / light
        length, width = math.sqrt(max(second / light - centre**2, 0.0) + 1e-3), math.sqrt(broad / light + 2e-4)
        outlines[n, 0], outlines[n, 1], outlines[n, 2] = centre, length, width
        norms[:] = 0.0
        for i in range(len(kept)):
            place = clamp((kept[i, ALONG // ROW] - centre) / (2 * REACH * length) + 0.5, 0.0, 0.999999) * (N_SLICES - 1)
            y, pull, information = kept[i, ACROSS // ROW] / width, -kept[i, SCORE // ROW], kept[i, INFORMATION // ROW]
            wide, lower = min(y * y, 6.0) - 1, int(place)
            for s, share in ((lower, lower + 1 - place), (lower + 1, place - lower)):
                for row, pattern in ((LIGHT, 1.0), (SHIFT, y), (SPREAD, wide)):
                    sums[row, s] += share * pull * pattern
                    norms[row, s] += share * information * pattern * pattern
                sums[RATIO, s] += share * kept[i, CHARGE // ROW]
                norms[RATIO, s] += share * kept[i, MU // ROW]
        for s in range(N_SLICES):
            for row in range(RATIO):
                sums[row, s] /= math.sqrt(norms[row, s] + 1)
            sums[RATIO, s] = math.log((max(sums[RATIO, s], 0.0) + 5) / (norms[RATIO, s] + 5))
    return outlines, residuals
