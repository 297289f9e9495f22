"""The command group. Services add their commands through the `ossmf.commands` entry points."""

import os
import sys
from typing import Any

import click

from ..errors import OssmfError
from ..runtime.lifetime import on_stop_signals
from ..runtime.logs import log_as_text
from .feed import delete, finish, status, subscribe
from .inspect import inspect
from .keygen import keygen
from .publish import publish
from .results import export, unmix
from .up import up


def _service_commands() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group="ossmf.commands")}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *_service_commands()})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands and (point := _service_commands().get(cmd_name)):
            self.add_command(point.load(), cmd_name)
        return self.commands.get(cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("Stopped.", err=True)
            ctx.exit(130)
        except BrokenPipeError:  # the reader, such as `head`, has all it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except (OssmfError, OSError) as error:
            raise click.ClickException(str(error)) from None


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt


@click.group(cls=_Commands, commands=[delete, export, finish, inspect, keygen, publish, status, subscribe, unmix, up])
@click.version_option(package_name="ossmf")
@click.help_option("-h", "--help")
def main() -> None:
    """Live spectral unmixing. Try `ossmf demo` first."""
    log_as_text()
    on_stop_signals(_interrupt)
