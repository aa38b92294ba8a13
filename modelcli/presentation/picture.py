"""PNG files that carry our header."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from modelcli.errors import InputError
from modelcli.files import atomic_output
from modelcli.io.header import Header


def write_picture(path: Path, figure: Figure, header: Header, dpi: int = 110) -> None:
    with atomic_output(path) as draft:
        figure.savefig(draft, format="png", dpi=dpi, metadata={"Software": "modelana", "modelana": header.to_json()})


def picture_header(path: Path) -> Header | None:
    """None where there is no such picture of ours."""
    try:
        with Image.open(path) as picture:
            return Header.from_json(picture.info["modelana"], path)
    except (OSError, KeyError, InputError):
        return None
