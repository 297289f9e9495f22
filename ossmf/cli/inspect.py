"""`ossmf inspect`."""

import click


@click.command()
def inspect() -> None:
    """Show what was understood of a file."""
