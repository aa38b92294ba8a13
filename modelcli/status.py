"""What became of an event's fit. Any status but GOOD comes with NaN results."""

from enum import IntEnum


class Status(IntEnum):
    GOOD = 0
    TOO_FEW_TELESCOPES = 1  # fewer cameras with working pixels than fit.min_telescopes
    NO_IMAGE = 2  # fewer images than that stand out of the noise
    NOT_CONVERGED = 3
    NO_COVARIANCE = 4  # the images do not constrain all six parameters
    ZENITH_BEYOND_GRID = 5
    IMPACT_BEYOND_GRID = 6
    ENERGY_BEYOND_GRID = 7
    OUTSIDE_FIELD = 8  # the direction ran far outside the cameras
    NO_POINTING = 9  # the pointing is not a finite direction above the horizon
    NOT_A_SHOWER = 10  # a pedestal, flat-field or other calibration event
    BAD_TIME = 11  # the time stamp cannot be right, so the event has no place in the sky or the live time
    ENDED_EARLY = 12  # so unlike a gamma ray that fit.early_end gave it up
