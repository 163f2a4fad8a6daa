"""Commands that show what is published."""

from pathlib import Path
from typing import Any

import click

from tcg_indices.cli.commands.program import (
    chosen_home,
    command,
    first_option,
    host_option,
    last_option,
    port_option,
)
from tcg_indices.domain.dates import utc_time

TABLES = ["indices", "values", "constituents", "contributions", "rebalances", "restatements"]
TABLES += ["indicative", "warnings", "printings"]


@command("list", "", "psa-10")
@click.argument("text", default="")
def _list(text: str) -> None:
    """List the indices, or those with TEXT in their slug."""
    from tcg_indices.cli.listing import list_indices

    list_indices(chosen_home(), text)


@command("show", "pokemon-base-set-composite")
@click.argument("slug")
def _show(slug: str) -> None:
    """Show an index's level, returns, chart and members."""
    from tcg_indices.cli.show import show

    show(chosen_home(), slug)


@command(
    "export",
    "values --index pokemon-base-set-composite --from 2024-01-01",
    "rebalances -o rebalances.xlsx",
    "values --as-published-at 2024-03-05T18:00:00Z",
)
@click.argument("table", type=click.Choice(TABLES))
@click.option("--index", "slug", metavar="SLUG", help="Only this index.")
@first_option
@last_option
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "json", "parquet", "xlsx"]),
    help="Default: by the file's extension, else csv.",
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Default: standard output.",
)
@click.option(
    "--as-published-at",
    type=utc_time,
    metavar="TIME",
    help="Values as they stood then (UTC, unless it has an offset).",
)
def _export(**asked: Any) -> None:
    """Write a published table."""
    from tcg_indices.cli.export import export

    export(chosen_home(), **asked)


@command("serve", "", "--host 0.0.0.0 --port 8080")
@host_option
@port_option(8000)
def _serve(host: str, port: int) -> None:
    """Serve the index pages and the JSON API."""
    from tcg_indices.cli.serve import serve

    serve(chosen_home(), host, port)
