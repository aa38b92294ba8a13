"""`modelana completion`."""

import click
from click.shell_completion import get_completion_class


@click.command("completion", epilog='\b\nExample, for ~/.bashrc:\n  eval "$(modelana completion bash)"')
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(ctx: click.Context, shell: str) -> None:
    """Print the script that completes modelana's commands, options and files in a shell."""
    completion = get_completion_class(shell)
    assert completion is not None
    click.echo(completion(ctx.find_root().command, {}, "modelana", "_MODELANA_COMPLETE").source())
