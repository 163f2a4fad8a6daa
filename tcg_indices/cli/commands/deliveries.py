"""`deliveries`, `undo` and `remove`."""

import sys
from dataclasses import replace
from typing import TYPE_CHECKING

import click
import polars as pl

from tcg_indices.cli.terminal import print_table, say
from tcg_indices.domain.errors import InputError, UserError
from tcg_indices.queries.delivery_list import list_deliveries
from tcg_indices.queries.formats import FORMATS
from tcg_indices.storage.files import journal
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

if TYPE_CHECKING:
    from tcg_indices.ingest.deliveries.deliver import Request


def print_deliveries(home: Home, form: str | None) -> None:
    """Print the home's deliveries, newest first, as a table or as CSV or JSON."""
    _require_home(home)
    rows = list_deliveries(home)
    if form:
        sys.stdout.buffer.writelines(FORMATS[form]([rows]))
    elif rows.is_empty():
        say("No delivery is recorded yet. Those of an earlier release are not listed.")
    else:
        parts = pl.concat_list(
            pl.format("delivery {}", "undoes").fill_null(pl.col("source")),
            "tables",
            pl.when("settings_changed").then(pl.lit("settings changed")),
        )
        table = rows.select(
            "delivery",
            pl.col("delivered_at").dt.to_string("%Y-%m-%d %H:%M").alias("at (UTC)"),
            *("action", "status", "horizon", "added", "changed", "dropped"),
            what=parts.list.drop_nulls().list.join("; "),
        )
        cells = [
            [f"{c:,}" if isinstance(c, int) else str(c or "") for c in r] for r in table.rows()
        ]
        print_table(table.columns, cells, left=table.width)


def undo(home: Home, number: int | None, dry_run: bool, verbose: bool) -> None:
    """Undo the numbered delivery or the latest, and recompute the levels that it changed.

    Without a number, an earlier undo that was interrupted is finished instead.
    """
    from tcg_indices.ingest.deliveries.deliver import Request
    from tcg_indices.steps.driver import SomeFailed

    _require_home(home)
    inputs = Inputs.of(home)
    files, latest = inputs.files, max(inputs.manifest.undoable, default=None)
    unfinished = journal.find_unfinished_undo(files, inputs.manifest)
    if unfinished and not number:
        say(f"The undo of delivery {unfinished} was cut short. This finishes it, and stops there.")
    number = number or unfinished or latest
    request = Request(undo=True, delivery=number)
    if dry_run:
        deliver_and_alert(home, request, dry_run, verbose)
        return
    if number and number == latest:
        journal.begin_undo(files, number)
    try:
        deliver_and_alert(home, request, dry_run, verbose)
    except UserError as error:
        # After a broken run, the next `undo` is a retry. After any other end, it is a new one.
        is_broken = error.exit_code == 1 and not isinstance(error, SomeFailed)
        if number == unfinished or (number == latest and not is_broken):
            journal.end_undo(files)
        raise
    if number in (unfinished, latest):
        journal.end_undo(files)


def remove(home: Home, slug: str, dry_run: bool, verbose: bool) -> None:
    """Drop a set from the home's inputs and recompute the indices. `undo` can bring it back."""
    from tcg_indices.ingest.deliveries.deliver import Request

    _require_home(home)
    deliver_and_alert(home, Request(remove=slug), dry_run, verbose)


def deliver_and_alert(home: Home, request: "Request", dry_run: bool, verbose: bool) -> None:
    """Apply a request to the home, compute and publish what follows, and send any alerts.

    A dry run only prints what would happen. On a terminal, a doubtful delivery asks to be
    confirmed.
    """
    from tcg_indices.cli.commands import run
    from tcg_indices.monitoring.alerts import alerting

    if dry_run:
        run.dry_run(home, request, verbose)
        return
    if sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
        request = replace(request, confirm=_confirm)
    with alerting(home, say, reads_a_source=not request.undo and request.remove is None):
        run.run(home, request, verbose)


def _confirm(question: str) -> bool:
    """Ask a yes-or-no question on standard error, and return whether the answer is yes."""
    return click.confirm(question, err=True)


def _require_home(home: Home) -> None:
    """Raise an InputError if the home does not exist yet."""
    if not home.exists:
        raise InputError(
            f"There is no home at {home.path}. Name one with --home, or start it with "
            "`tcg-indices run SOURCE`."
        )
