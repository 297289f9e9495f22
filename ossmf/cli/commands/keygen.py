"""Define the command `ossmf keygen`, which makes a key for a client."""

import sys
from pathlib import Path
from typing import Any

import click

from ossmf.errors import InputError
from ossmf.files.reserved_names import is_device


@click.command()
@click.argument("name")
@click.option(
    "--role",
    "roles",
    type=click.Choice(["publish", "subscribe", "work", "administer"]),
    multiple=True,
    required=True,
    help="What the key may do. Repeat it for several.",
)
@click.option(
    "--stream", "streams", multiple=True, help="Only this stream; raman-* for a prefix. Repeat it for several."
)
@click.option(
    "--keys",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    default="ossmf-keys",
    envvar="OSSMF_KEYS",
    show_default=True,
    help="The broker's folder of keys.",
)
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="The key file.  [default: NAME.key]")
def keygen(name: str, roles: tuple[Any, ...], streams: tuple[str, ...], folder: Path, out: Path | None) -> None:
    """Make a client's key, and have the broker admit it."""
    from ossmf.wire.keys import grant_path, issue

    if sys.platform == "win32" and is_device(name):
        raise InputError(f"Windows keeps the name {name!r} for a device: choose another")
    out = out or Path(f"{name}.key")
    issue(folder, name, list(roles), list(streams) or None, out)
    click.echo(
        f"Wrote {out}. It is secret: move it to the client's machine.\n"
        f"Here:   ossmf up --host 0.0.0.0 --keys {folder}\n"
        f"There:  add --broker tcp://THIS-MACHINE:5570 --key {out.name} to a command, or set OSSMF_BROKER, OSSMF_KEY\n"
        f"To revoke it, delete {grant_path(folder, name)}; the broker need not restart."
    )
    if is_device(out.name):
        click.echo(f"Rename {out.name} before it goes to Windows, which keeps that name for a device.")
