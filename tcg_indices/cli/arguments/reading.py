"""Commands that show what is published."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from tcg_indices.cli.arguments.program import (
    command,
    first_option,
    host_option,
    last_option,
    open_home,
    port_option,
)
from tcg_indices.domain.typed_dates import parse_utc_time

TABLES = ["indices", "values", "constituents", "contributions", "rebalances", "restatements"]
TABLES += ["returns", "holds", "indicative", "warnings", "printings"]


@command("list", "", "psa-10", "--kind set --sort change --limit 10")
@click.argument("text", nargs=-1)
@click.option(
    "--kind", type=click.Choice(["basket", "set", "print_run", "raw", "tokens", "benchmark"])
)
@click.option(
    "--sort",
    type=click.Choice(["name", "level", "change", "members"]),
    help="Default: baskets, then sets, then tokens.",
)
@click.option("--reverse", is_flag=True, help="In the opposite order.")
@click.option(
    "--limit",
    type=click.IntRange(1),
    metavar="N",
    help="Rows in a page. Default: 40 on a terminal, else all.",
)
@click.option("--page", type=click.IntRange(1), metavar="N")
@click.option(
    "--all", "everything", is_flag=True, help="Every row, with print runs that are their whole set."
)
def _list(text: tuple[str, ...], **options: Any) -> None:
    """List the indices, or those with each word of TEXT in their slug."""
    from tcg_indices.cli.commands.listing import list_indices

    list_indices(open_home(), " ".join(text), **options)


@command("show", "pokemon-base-set-composite")
@click.argument("slug")
def _show(slug: str) -> None:
    """Show an index's level, returns, chart and members."""
    from tcg_indices.cli.commands.show import show

    show(open_home(), slug)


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
    type=parse_utc_time,
    metavar="TIME",
    help="Values as they stood then (UTC, unless it has an offset).",
)
def _export(**options: Any) -> None:
    """Write a published table."""
    from tcg_indices.cli.commands.export import export

    export(open_home(), **options)


@command("serve", "", "--host 0.0.0.0 --port 8080", "--hide-sales --no-pictures")
@host_option
@port_option(8000)
@click.option(
    "--show-sales", is_flag=True, help="Show single sales to everyone. Default: to this machine."
)
@click.option("--hide-sales", is_flag=True, help="Show single sales to nobody, as behind a proxy.")
@click.option(
    "--no-pictures", is_flag=True, help="Show no card pictures, which come from other hosts."
)
def _serve(**options: Any) -> None:
    """Serve the pages and the JSON API."""
    with suppress(KeyboardInterrupt):
        from tcg_indices.cli.commands.serve import serve

        serve(open_home(), **options)
