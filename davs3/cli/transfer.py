"""`davs3 import` and `davs3 export`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, Final

import click

from davs3 import config
from davs3.admin.transfer.job import DEFAULT_WORKERS, Job, Replace, Rules, Summary
from davs3.admin.transfer.places import Place, cross_copy, open_side, require_apart
from davs3.admin.transfer.volume import VolumeSide
from davs3.cli.opening import open_existing, open_or_create
from davs3.cli.options import F, store_options
from davs3.cli.output import json_option, progress, report
from davs3.errors import SetupError
from davs3.volume.paths import show, to_path

INCOMPLETE: Final = 3

_EXIT_CODES: Final = (
    "Exits with 0 if the target has every file, 3 if some were left out (each is listed), "
    "1 if it could not begin or go on, and 2 for a wrong command line."
)


def _transfer_options(command: F) -> F:
    options = (
        click.argument("path", default="/"),
        click.option(
            "--replace",
            type=click.Choice([each.value for each in Replace]),
            default=Replace.NEVER.value,
            show_default=True,
            help="Which files give way to one that differs. The others are kept, and listed.",
        ),
        click.option("--checksum", is_flag=True, help="Compare files by their bytes, not dates."),
        click.option(
            "--workers",
            type=click.IntRange(1, 128),
            default=DEFAULT_WORKERS,
            show_default=True,
            help="Files under way at once.",
        ),
        json_option,
        store_options,
    )
    for option in reversed(options):
        command = option(command)
    return command


@click.command("import", epilog=_EXIT_CODES)
@click.argument("volume")
@click.argument("other", metavar="SOURCE")
@click.option(
    "--source-endpoint-url", "other_url", metavar="URL", help="If it is not the volume's."
)
@_transfer_options
def import_(**given: Any) -> None:
    """Copy SOURCE, a folder or an S3 prefix, into the folder PATH of VOLUME."""
    _transfer(inward=True, **given)


@click.command(epilog=_EXIT_CODES)
@click.argument("volume")
@click.argument("other", metavar="TARGET")
@click.option(
    "--target-endpoint-url", "other_url", metavar="URL", help="If it is not the volume's."
)
@_transfer_options
def export(**given: Any) -> None:
    """Copy the folder PATH of VOLUME into TARGET, a folder or an S3 prefix."""
    _transfer(inward=False, **given)


def _transfer(
    inward: bool,
    other: str,
    other_url: str | None,
    path: str,
    replace: str,
    checksum: bool,
    workers: int,
    as_json: bool,
    **flags: Any,
) -> None:
    settings, top = config.load(flags), to_path(path)
    volume = Place(str(settings.volume), settings.endpoint_url)
    outside = Place(other, other_url or settings.endpoint_url)
    if other_url and not outside.is_s3:
        raise SetupError(f"{other!r} is a folder, which needs no endpoint")
    if inward and not outside.is_s3 and not outside.folder.is_dir():
        raise SetupError(f"found no folder at {other}; name one, or s3://bucket[/prefix]")
    require_apart(volume, outside)
    with (
        open_side(outside) as theirs,
        open_or_create(settings) if inward else open_existing(settings, read_only=True) as engine,
        cross_copy(*((outside, volume) if inward else (volume, outside))) as copy,
        progress() as shown,
    ):
        require_apart(volume, outside)  # A new volume has only now got the id to know it by.
        ours = VolumeSide(engine, top)
        source, target = (theirs, ours) if inward else (ours, theirs)
        rules = Rules(Replace(replace), checksum, workers)
        summary = Job(
            source, target, rules, shown, None if engine.store.is_encrypted else copy
        ).run()
    problems = [{"path": show(path)[1:], "reason": reason} for path, reason in summary.problems]
    report(as_json, asdict(summary) | {"problems": problems}, _lines(summary))
    if problems:
        raise click.exceptions.Exit(INCOMPLETE)


def _lines(summary: Summary) -> Iterator[str]:
    for path, reason in summary.problems:
        yield f"{show(path)[1:]}: {reason}"
    yield (
        f"{summary.transferred:,} transferred ({summary.bytes:,} bytes), "
        f"{summary.replaced:,} replaced, {summary.unchanged:,} unchanged, "
        f"{len(summary.problems):,} left out"
    )


COMMANDS: list[click.Command] = [import_, export]
