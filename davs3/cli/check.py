"""To be built."""

import click

COMMANDS: list[click.Command] = []
