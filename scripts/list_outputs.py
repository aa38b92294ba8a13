"""Print the reco or selected files in a folder that were made from the given inputs, each ended by a NUL.

    python scripts/list_outputs.py reco|selected FOLDER INPUT...

The Makefile passes these on to the next stage. A wildcard would also count runs that are no longer among the inputs.
"""

import contextlib
import os
import sys
from pathlib import Path

from modelcli.errors import InputError
from modelcli.pipeline.batch.naming import Namer
from modelcli.pipeline.batch.stage import FileStage


def main(kind: str, folder: str, *names: str) -> None:
    sources = [Path(name) for name in names]
    namer = Namer(FileStage(kind, f".{kind}.root", {}, lambda *_: None), Path(folder), sources, force=False)
    for source in sources:
        with contextlib.suppress(InputError):  # the stage itself has reported it
            output, _ = namer.choose(source)
            if output.exists():
                sys.stdout.buffer.write(os.fsencode(output) + b"\0")


if __name__ == "__main__":
    main(*sys.argv[1:])
