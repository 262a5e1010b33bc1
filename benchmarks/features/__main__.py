"""Every feature through each interface, at a usual size and at ten times that, worst first."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import click

from benchmarks.features.run import run
from benchmarks.host import Steal

LIMIT_MS, IDLE_LIMIT = 200, 0.02
# Sorting ten times the rows takes about twelve times as long.
_MOST_GROWTH = 15


@click.command(help=__doc__)
@click.option("--database", type=click.Choice(["sqlite", "postgres"]), default="sqlite")
@click.option("--contacts", default=100_000, show_default=True, help="Of the usual size.")
@click.option("--only", default="", metavar="PATTERN", help="Run the cases that this matches.")
@click.option("--keep", type=click.Path(path_type=Path), help="Reuse filled databases for 20 h.")
@click.option("--long", is_flag=True, help="Back up and restore at the large size too.")
@click.option(
    "--cpu", is_flag=True, help="For a busy machine: time requests by this process's CPU."
)
def main(contacts, long, **options):
    steal, results = Steal(), []
    for size, with_long in ((contacts, True), (10 * contacts, long)):
        # A process for each, so that the second finds nothing worked out.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results.append(pool.submit(run, size, with_long=with_long, **options).result())
    usual, large = results
    click.echo(f"{options['database']}, {contacts:,} and {10 * contacts:,} contacts, {steal}")
    _table(f"Answers, within {LIMIT_MS} ms", usual.timings, large.timings, is_bulk=False)
    _table("Work in bulk, and commands", usual.timings, large.timings, is_bulk=True)
    if large.idle_share is not None:
        mark = " (too much)" if large.idle_share >= IDLE_LIMIT else ""
        click.echo(
            f"\nIdle worker: {usual.idle_share:.1%} and {large.idle_share:.1%} of a core{mark}"
        )
    if failures := usual.failures | large.failures:
        lines = (f"{name}: {cause}" for name, cause in failures.items())
        raise click.ClickException("\n".join(["These cases failed.", *lines]))


def _table(title, usual, large, is_bulk):
    names = [name for name, timing in usual.items() if timing.is_bulk == is_bulk]
    names.sort(key=lambda name: -_worst(large.get(name, usual[name])))
    click.echo(f"\n{title}\n{'Usual':^24}{'Large':^24}")
    click.echo(2 * f"{'first':>8}{'typical':>8}{'queries':>8}" + f"{'growth':>8}")
    for name in names:
        one, other = usual[name], large.get(name)
        growth = f"{other.typical / one.typical:8.1f}" if other else " " * 8
        notes = filter(None, [(other or one).note, *(_faults(one, other) if other else ())])
        click.echo(
            f"{_cells(one)}{_cells(other)}{growth}  {name}{''.join(f' ({n})' for n in notes)}"
        )


def _worst(timing):
    return max(timing.first, timing.typical)


def _cells(timing):
    return f"{timing.first:8.0f}{timing.typical:8.0f}{timing.queries:8}" if timing else " " * 24


def _faults(usual, large):
    if _worst(large) > LIMIT_MS and not large.is_bulk:
        yield "too slow"
    if large.typical > _MOST_GROWTH * usual.typical:
        yield "outgrows the data"
    if large.queries > 2 * usual.queries + 5 and not large.is_bulk:
        yield "queries grow"


if __name__ == "__main__":
    main()
