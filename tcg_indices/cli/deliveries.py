"""`deliveries`, `undo` and `remove`."""

import sys

import polars as pl

from tcg_indices.cli.terminal import print_table, say
from tcg_indices.domain.errors import InputError
from tcg_indices.queries.deliveries import delivery_rows
from tcg_indices.queries.formats import FORMATS
from tcg_indices.storage.home import Home


def deliveries(home: Home, form: str | None) -> None:
    _require(home)
    rows = delivery_rows(home)
    if form:
        sys.stdout.buffer.writelines(FORMATS[form]([rows]))
    elif rows.is_empty():
        say("No delivery is recorded yet. Those of an earlier release are not listed.")
    else:
        said = pl.concat_list(
            pl.format("delivery {}", "undoes").fill_null(pl.col("source")),
            "tables",
            pl.when("settings_changed").then(pl.lit("settings changed")),
        )
        shown = rows.select(
            "delivery",
            pl.col("delivered_at").dt.to_string("%Y-%m-%d %H:%M").alias("at (UTC)"),
            *("action", "status", "horizon", "added", "changed", "dropped"),
            what=said.list.drop_nulls().list.join("; "),
        )
        cells = [
            [f"{c:,}" if isinstance(c, int) else str(c or "") for c in r] for r in shown.rows()
        ]
        print_table(shown.columns, cells, left=shown.width)


def take_back(home: Home, slug: str | None, dry_run: bool, verbose: bool) -> None:
    """Remove the set of this slug. With none, undo."""
    from tcg_indices.cli import run
    from tcg_indices.ingest.deliveries.deliver import Request

    _require(home)
    request = Request(undo=slug is None, remove=slug)
    if dry_run:
        run.dry_run(home, request)
    else:
        run.run(home, request, verbose)


def _require(home: Home) -> None:
    if not home.exists:
        raise InputError(
            f"There is no home at {home.path}. Name one with --home, or start it with "
            "`tcg-indices run SOURCE`."
        )
