"""`modelana config FILE`."""

import os
from pathlib import Path

from modelcli.config.commented import commented_config
from modelcli.errors import InputError
from modelcli.files import atomic_output


def write_config(file: Path, extends: str, force: bool) -> None:
    """Write a config that changes nothing in `extends`, and shows each of its settings as a comment."""
    text = commented_config(extends).encode()
    if os.path.realpath(file) == os.path.realpath(extends) and file.exists():
        raise InputError(f"{file}: is the config to start from; write the new one under another name")
    if file.exists() and not force:
        raise InputError(f"{file}: exists; choose another name, or replace it with --force")
    with atomic_output(file) as draft:
        draft.write_bytes(text)
