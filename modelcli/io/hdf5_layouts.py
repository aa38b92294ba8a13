"""Which program wrote an HDF5 file, and so which reader it needs. One that we cannot read never passes as empty."""

from pathlib import Path

import h5py

from modelcli.io.ctapipe.dl1_array import LAYOUT
from modelcli.io.ctapipe.dl1_run import Dl1Run
from modelcli.io.hdf5_table import open_hdf5, text
from modelcli.io.lstchain.lstchain_run import LstchainRun
from modelcli.io.magic.magic_run import MagicRun
from modelcli.io.run_base import OpenRun, blaming
from modelcli.io.run_checks import Fault, ForeignFile

_LSTCHAIN = (
    *(f"/{level}/event/telescope/parameters/LST_LSTCam" for level in ("dl1", "dl2")),
    "/dl1/event/telescope/image/LST_LSTCam",
    "/simulation/run_config",
)
_CTAPIPE_EVENTS = ("/dl1/event/subarray/trigger", "/dl1/event/telescope/trigger", "/dl1/event/telescope/images")
# Where other programs keep their events.
_OTHERS = {
    "/dl1datacheck": "lstchain's data check",
    "/Array_Information": "DL1DataHandler",
    "/Events": "DL1DataHandler",
    "/array_events": "aict-tools",
    "/telescope_events": "aict-tools",
    "/dl1/event/telescope/image": "an early ctapipe or lstchain",
    "/r0/event": "ctapipe, with waveforms alone",
    "/r1/event": "ctapipe, with waveforms alone",
    "/dl2/event": "ctapipe, with reconstructed showers alone",
}
# All that ctapipe writes of a run in which nothing triggered.
_WITHOUT_EVENTS = (
    "configuration/",
    "simulation/service/",
    "dl0/monitoring/",
    "dl1/monitoring/",
    "dl1/service/",
    "dl2/service/",
)


def hdf5_reader(path: Path) -> type[OpenRun]:
    with blaming(path), open_hdf5(path) as file:
        if "/events/parameters" in file:
            return MagicRun
        # ctapipe's own tables by type are named as lstchain's are, but stand beside a group `images`.
        by_type = "/dl1/event/telescope/images" in file or "CTA PRODUCT DATA MODEL VERSION" in file.attrs
        if _LSTCHAIN[2] in file or (not by_type and any(name in file for name in _LSTCHAIN)):
            return LstchainRun
        unread = _first_unread_table(file)
        has_events = any(name in file for name in _CTAPIPE_EVENTS)
        if LAYOUT in file and (has_events or unread is None):
            return Dl1Run
        cure = "give a DL1 file with images, of ctapipe-process --write-images, lstchain, magic-cta-pipe or sst1mpipe"
        if LAYOUT in file:
            raise Fault(f"an HDF5 layout that we don't read, with /{unread}{_writer(file)}; {cure}")
        raise ForeignFile(f"an HDF5 file, but not one of ctapipe's{_writer(file)}; {cure}")


def _first_unread_table(file: h5py.File) -> str | None:
    if any(name in file for name in _CTAPIPE_EVENTS):
        return None

    def unread(name: str, node: object) -> str | None:
        is_table = isinstance(node, h5py.Dataset) and bool(node.size)
        return name if is_table and not name.startswith(_WITHOUT_EVENTS) else None

    found: str | None = file.visititems(unread)
    return found


def _writer(file: h5py.File) -> str:
    """The program that the file's groups or attributes suggest, as a clause."""
    names = [program for group, program in _OTHERS.items() if group in file]
    versions = [key for key in file.attrs if key.upper().endswith("_VERSION") and "FORMAT" not in key.upper()]
    names += [key[: -len("_VERSION")].lower() for key in sorted(versions, key=lambda key: "CTAPIPE" in key.upper())]
    if "CTA ACTIVITY SOFTWARE NAME" in file.attrs:
        names.append(text(file.attrs["CTA ACTIVITY SOFTWARE NAME"])[:40])
    if any("pandas_type" in node.attrs for node in file.values() if node is not None):
        names.append("pandas")
    return f", which seems to come from {names[0]}" if names else ""
