"""The command group. Services add their commands through the `ossmf.commands` entry points."""

import atexit
import gc
import logging
from typing import Any

import click

from ossmf import distribution
from ossmf.errors import OssmfError
from ossmf.runtime import standard_output
from ossmf.runtime.logging_setup import log_as_text
from ossmf.runtime.process_lifetime import on_stop_signals

from .runs import abort, delete, finish, runs
from .subscribe_status import status, subscribe


def _own_commands() -> list[click.Command]:
    of_clients = [abort, delete, finish, runs, status, subscribe]
    if distribution.is_skinny():
        return of_clients
    from .inspect import inspect
    from .keygen import keygen
    from .publish import publish
    from .redo import redo
    from .unmix_export import export, unmix
    from .up import up

    return [*of_clients, export, inspect, keygen, publish, redo, unmix, up]


def _service_commands() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {point.name: point for point in entry_points(group="ossmf.commands")}


class _Commands(click.Group):
    def main(self, *arguments: Any, **keywords: Any) -> Any:
        standard_output.escape_what_cannot_be_encoded()
        # On Windows, click would match every argument against files, `--stream raman-*` too. The readers expand globs.
        return super().main(*arguments, **keywords, windows_expand_args=False)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted({*self.commands, *_service_commands()})

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands and (point := _service_commands().get(cmd_name)):
            self.add_command(point.load(), cmd_name)
        if cmd_name not in self.commands and distribution.is_skinny() and not ctx.resilient_parsing:
            ctx.fail(distribution.lacks(f"The command {cmd_name!r}"))
        return self.commands.get(cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (KeyboardInterrupt, SystemError) as error:
            if not _is_interrupt(error):
                raise
            click.echo("Stopped.", err=True)
            ctx.exit(130)
        except EOFError as error:  # click would take it for Ctrl-D at a prompt, and say only "Aborted!"
            raise click.ClickException(f"a file or a pipe ended too soon: {error!r}") from None
        except (OssmfError, OSError) as error:
            if standard_output.reader_has_gone(error):  # such as `head`, which has all it wants
                standard_output.discard_the_rest()
                ctx.exit(0)
            raise click.ClickException(str(error)) from None


def _is_interrupt(error: BaseException | None) -> bool:
    """One that comes while a kernel is returning is wrapped in SystemErrors."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)


def _interrupt(*_: object) -> None:
    raise KeyboardInterrupt


@click.group(cls=_Commands, commands=_own_commands())
@click.version_option(package_name=distribution.name())
@click.help_option("-h", "--help")
def main() -> None:
    """Live spectral unmixing. With the full ossmf, try `ossmf demo` first."""
    log_as_text()
    logging.getLogger("ossmf.core.kernels.jit").setLevel(logging.INFO)  # which says when a first start is compiling
    atexit.register(gc.freeze)  # or Python spends a third of a second on searching the libraries for garbage
    on_stop_signals(_interrupt)
