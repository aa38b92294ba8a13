"""Print, as JSON, all that a user's program may lean on: commands, options, functions, config keys and variables.

    PYTHONPATH=CHECKOUT python -P scripts/list_interface.py CHECKOUT > tests/fixtures/interface/COMMIT.json

tests/test_released.py holds today's program to the list of each released commit.
"""

import dataclasses
import inspect
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import modelcli
from modelcli.cli.main import cli
from modelcli.config.load import load_config, shipped_configs


def options_of(command: click.Command) -> Iterator[str]:
    for parameter in command.params:
        if isinstance(parameter, click.Option):
            values = 0 if parameter.is_flag else parameter.nargs
            yield from (f"{name} takes {values}" for name in (*parameter.opts, *parameter.secondary_opts))


def parameters_of(function: Any) -> list[list[Any]]:
    """Each one's name, whether it may be given by its place, and whether it must be given."""
    is_plain = inspect.isfunction(function) or dataclasses.is_dataclass(function)
    return [
        [
            each.name,
            each.kind is each.POSITIONAL_OR_KEYWORD,
            each.default is each.empty and each.kind is not each.VAR_KEYWORD,
        ]
        for each in (inspect.signature(function).parameters.values() if is_plain else ())
    ]


def keys_of(section: Any, prefix: str = "") -> Iterator[str]:
    for field in dataclasses.fields(section):
        yield prefix + field.name
        if dataclasses.is_dataclass(value := getattr(section, field.name)):
            yield from keys_of(value, f"{prefix}{field.name}.")


def interface(checkout: Path) -> dict[str, Any]:
    context = click.Context(cli)
    commands = {name: cli.get_command(context, name) for name in cli.list_commands(context)}
    makefile = (checkout / "Makefile").read_text()
    documented = (checkout / "docs" / "install.md").read_text() + (checkout / "README.md").read_text()
    night = (checkout / "scripts" / "night.sh").read_text()
    return {
        "options": sorted(f"{name} {each}" for name, own in commands.items() if own for each in ["", *options_of(own)]),
        "functions": {name: parameters_of(getattr(modelcli, name)) for name in modelcli.__all__},
        "statuses": [f"{status.name} = {status.value}" for status in modelcli.Status],
        "configs": sorted(shipped_configs()),
        "config keys": sorted(keys_of(load_config())),
        "make variables": sorted(
            name for name in re.findall(r"(?m)^([A-Z_]+) \??=", makefile) if re.search(rf"\b{name}\b", documented)
        ),
        "make targets": sorted(
            name for name in set(re.findall(r"(?m)^([a-z0-9]+):", makefile)) if f"`{name}" in documented
        ),
        "night variables": sorted(set(re.findall(r"\$\{([A-Z_]+):", night))),
    }


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    print(
        "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in interface(Path(sys.argv[1])).items()) + "\n}"
    )
