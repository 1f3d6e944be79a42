"""`davs3 ls` and `davs3 mkdir-p`."""

from typing import Any

import click

from davs3 import config
from davs3.cli.opening import open_existing, open_or_create
from davs3.cli.options import store_options
from davs3.cli.output import entry_line, long_option, printable
from davs3.volume import Volume


@click.command()
@click.argument("volume")
@click.argument("path", default="/")
@long_option
@store_options
def ls(path: str, long: bool, **flags: Any) -> None:
    """List the folder PATH of VOLUME. Folders end in a slash."""
    with open_existing(config.load(flags), read_only=True) as engine:
        volume = Volume(engine)
        found = volume.stat(path)
        entries = volume.entries(path) if found.is_folder else [found]
    for entry in sorted(entries, key=lambda each: each.name):
        click.echo(printable(entry_line(entry, entry.name, long=long)))


@click.command("mkdir-p")
@click.argument("volume")
@click.argument("path")
@store_options
def mkdir_p(path: str, **flags: Any) -> None:
    """Make the folder PATH in VOLUME, and any missing folders above it."""
    with open_or_create(config.load(flags)) as engine:
        Volume(engine).make_folder(path, parents=True)
