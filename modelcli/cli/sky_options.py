"""What the commands that read selected files share."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from modelcli.cli import options

if TYPE_CHECKING:
    from modelcli.config.schema import Config

selected = click.argument("selected", nargs=-1, required=True, type=options.FILE)


def _on_the_sky(ctx: click.Context, param: click.Parameter, value: Any) -> Any:
    from modelcli.config.science import Exclusion

    try:
        for numbers in value if param.multiple else [value] if value else []:
            Exclusion(*numbers)
    except ValueError as error:
        raise click.BadParameter(f"{error} (degrees)") from error
    return value


def target(function: options.Command) -> options.Command:
    """Add --target and --mask, below `options.common`. The function gets `target`, and the masks in its `config`."""

    @click.option(
        "--target",
        type=(float, float),
        callback=_on_the_sky,
        metavar="RA DEC",
        help="The position to test (ICRS, degrees).  [default: each run's own target]",
    )
    @click.option(
        "--mask",
        "masks",
        type=(float, float, float),
        multiple=True,
        callback=_on_the_sky,
        metavar="RA DEC RADIUS",
        help="Take no background from this circle (degrees). May be repeated.",
    )
    @functools.wraps(function)
    def wrapper(config: "Config", masks: Sequence[tuple[float, float, float]], **arguments: Any) -> None:
        from modelcli.config.science import Exclusion

        exclusions = (*config.science.exclusions, *(Exclusion(*mask) for mask in masks))
        science = dataclasses.replace(config.science, exclusions=exclusions)
        function(config=dataclasses.replace(config, science=science), **arguments)

    return wrapper
