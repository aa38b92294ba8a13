"""Fluctuating gamma-ray showers, and the cameras' response to them."""

from modelcli import __version__

MODEL_VERSION = 4  # grows whenever the same seed gives other events
SIMULATOR = f"modelana {__version__}, cascade {MODEL_VERSION}"
