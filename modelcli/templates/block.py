"""The layout of pixels in the kernels.

Pixels lie in blocks: flat float32 arrays in which quantity Q of pixel i is `block[Q + i]`. The offsets are
compile-time constants, so LLVM can prove that rows do not overlap and vectorises every loop over i.
"""

import itertools

BLOCK = 256  # pixels
ROW = BLOCK + 8  # not a power of two, which would put all rows in the same cache sets
N_LOCAL = 6  # what one image depends on: see reco/fit/geometry.py

_rows = itertools.count(step=ROW)


def _row(count: int = 1) -> int:
    """The offset of the next `count` rows."""
    return min(itertools.islice(_rows, count))


# What was measured.
CHARGE = _row()  # p.e., less the pedestal's offset
NOISE = _row()  # σp², with the low gain's noise where that was used
SPREAD = _row()  # σγ²
PIXEL = _row()  # the pixel's index in its camera

# The model at the present parameters.
ALONG, ACROSS = _row(), _row()  # deg, in the template's frame
MU = _row()  # p.e.
SLOPE = _row(N_LOCAL)  # d ln μ by each local parameter
SCORE, INFORMATION = _row(), _row()  # half the derivative of TERM by ln μ, and the Fisher information on ln μ

N_KEPT = INFORMATION // ROW + 1  # the rows so far can be kept after a fit, as columns of a table of pixels

TERM = _row()  # -2 ln P
X, Y = _row(), _row()  # deg, in the plane tangent to the pointing
DROPPED = _row()  # 1 where zero suppression took the charge; set only in such images

# The shape of the learned density, set between the stages of a fit.
PIVOT, LOG_CHARGE, LINEAR, QUADRATIC, SKEW, TAIL, CONSTANT = (_row() for _ in range(7))

SCRATCH = _row(10)  # for any kernel's intermediate results
BLOCK_SIZE = _row()
