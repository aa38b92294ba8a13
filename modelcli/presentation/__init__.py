"""Plots and pages."""

import os

from modelcli.cache import cache_folder

# Without a home, matplotlib would warn, and list all fonts anew on every call in a folder that a kill leaves behind.
if "MPLCONFIGDIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):
    os.environ["MPLCONFIGDIR"] = str(cache_folder("matplotlib"))
