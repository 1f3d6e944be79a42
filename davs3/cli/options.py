"""Command-line options, made from the table of settings."""

from collections.abc import Callable
from contextlib import closing
from typing import Any, TypeVar

import click

from davs3 import config
from davs3.config import Settings
from davs3.volume.engine import Engine

F = TypeVar("F", bound=Callable[..., Any])


def settings_options(*names: str) -> Callable[[F], F]:
    def decorate(command: F) -> F:
        for name in reversed(names):
            row = config.TABLE[name]
            kind = {"metavar": row["metavar"]} if row["metavar"] else {"is_flag": True}
            command = click.option(config.flag(name), default=None, help=row["help"], **kind)(
                command
            )
        return command

    return decorate


store_options = settings_options("endpoint_url", "single_server")


def open_engine(settings: Settings, *, read_only: bool) -> closing[Engine]:
    """The volume, for a command that may run beside live servers. A writer makes it if need be."""
    engine = Engine.open(
        str(settings.volume),
        settings.endpoint_url,
        single_server=settings.single_server,
        read_only=read_only,
        # For the search index. Without a cache size, the servers' pages there are left alone.
        cache_dir=settings.cache_dir,
    )
    return closing(engine)
