"""`modelana config`."""

import os
from pathlib import Path

import click

from modelcli.cli import options
from modelcli.errors import InputError


@click.command("config", epilog=options.example("modelana config my.yaml --extends faint.yaml"))
@click.argument("file", required=False, type=options.FILE)
@click.option(
    "--extends",
    "--config",
    default="std.yaml",
    show_default=True,
    type=click.Path(readable=False),
    metavar="NAME",
    help="The config to start from: a YAML file, or one that ships with modelana.",
)
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def command(file: Path | None, extends: str, force: bool) -> None:
    """Write a config that shows every setting with a comment, to FILE or else to the screen."""
    from modelcli.config.commented import commented_config
    from modelcli.files import atomic_output

    text = commented_config(extends).encode()
    if file is None:
        click.echo(text, nl=False)
        return
    if os.path.realpath(file) == os.path.realpath(extends) and file.exists():
        raise InputError(f"{file}: is the config to start from; write the new one under another name")
    if file.exists() and not force:
        raise InputError(f"{file}: exists; choose another name, or replace it with --force")
    with atomic_output(file) as draft:
        draft.write_bytes(text)
