"""A config written out with a comment on every setting, taken from the source of its dataclass."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import yaml

from modelcli.config.load import load_config, shipped_configs
from modelcli.config.schema import as_plain, settings_of

_PREAMBLE = """\
# Settings for modelana; use them with --config. Those shown are in force: to change one, remove its '# ' and edit it.
# A relative path that is set here counts from this file's folder.
"""


def commented_config(extends: str) -> str:
    """A config that changes nothing in `extends`, and shows each of its settings as a comment."""
    config = load_config(extends)
    return _PREAMBLE + "\n".join([extends_line(extends), "", *_settings(config, "")]) + "\n"


def extends_line(extends: str) -> str:
    """The line of a config in any folder that extends this shipped config or file."""
    is_shipped = not Path(extends).is_file() and extends.removesuffix(".yaml") in shipped_configs()
    return f"extends: {flow(extends if is_shipped else str(Path(extends).absolute()))}"


def _settings(section: Any, indent: str) -> Iterator[str]:
    above, beside = _comments(type(section))
    for name, kind in settings_of(type(section)).items():
        value = getattr(section, name)
        if dataclasses.is_dataclass(value) and not indent:
            yield from ("", f"## {str(type(value).__doc__).splitlines()[0]}", f"{name}:", *_settings(value, "  "))
            continue
        yield from (f"{indent}## {line}" for line in above.get(name, []))
        choices = " or ".join(get_args(kind)) if get_origin(kind) is Literal else ""
        remark = ": ".join(filter(None, (choices, beside.get(name))))
        yield f"{indent}# {name}: {flow(as_plain(value))}" + (f"  # {remark}" if remark else "")


def _comments(kind: type) -> tuple[dict[str, list[str]], dict[str, str]]:
    """For each field, the comment lines above it and the comment beside it."""
    above, beside, pending = {}, {}, []
    for line in inspect.getsource(kind).splitlines():
        if line.startswith("    # "):
            pending.append(line.removeprefix("    # "))
        elif field := re.match(r"    (\w+): ", line):
            above[field[1]], beside[field[1]], pending = pending, line.partition("  # ")[2], []
    return above, beside


def flow(value: Any) -> str:
    """The value as YAML on one line."""
    in_a_list = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**6, allow_unicode=True)
    return in_a_list.strip()[1:-1]
