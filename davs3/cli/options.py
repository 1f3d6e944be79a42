"""Command-line options, made from the table of settings."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from davs3 import config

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


store_options = settings_options("endpoint_url", "single_server", "key_file")
