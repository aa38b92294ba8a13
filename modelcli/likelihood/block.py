"""The layout of pixels in the kernels.

Pixels lie in blocks: flat float32 arrays in which quantity Q of pixel i is `block[Q + i]`. The offsets are
compile-time constants, so LLVM can prove that rows do not overlap and vectorises every loop over i.
"""

import itertools

BLOCK = 256  # pixels
ROW = BLOCK + 8  # not a power of two, which would put all rows in the same cache sets
N_LOCAL = 7  # what one image depends on: see fit/geometry.py
N_INPUTS, N_HIDDEN, N_OUTPUTS = 6, 12, 4  # the network of likelihood/showers.py

_rows = itertools.count()


def _row(count: int = 1) -> int:
    return [next(_rows) for _ in range(count)][0] * ROW


# What was measured.
X, Y = _row(), _row()  # deg, in the plane tangent to the pointing
CHARGE = _row()  # p.e., less the pedestal's offset
NOISE = _row()  # σp², with the low gain's noise where that was used
SPREAD = _row()  # σγ²
PIXEL = _row()  # the pixel's index in its camera

# The shape of the learned density, set between the stages of a fit.
PIVOT, LOG_CHARGE, LINEAR, QUADRATIC, SKEW, TAIL, CONSTANT = (_row() for _ in range(7))

# The model at the present parameters.
ALONG, ACROSS = _row(), _row()  # deg, in the template's frame
MU = _row()  # p.e.
SLOPE = _row(N_LOCAL)  # d ln μ by each local parameter

# -2 ln P, half its derivative by ln μ, and the Fisher information on ln μ.
TERM, SCORE, INFORMATION = _row(), _row(), _row()

SCRATCH = _row(N_INPUTS + N_HIDDEN + N_OUTPUTS)
BLOCK_SIZE = _row()
