"""`modelana config`."""

from pathlib import Path

import click

from modelcli.cli import options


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
    from modelcli.pipeline.write_config import write_config

    if file is None:
        click.echo(commented_config(extends).encode(), nl=False)
    else:
        write_config(file, extends, force)
