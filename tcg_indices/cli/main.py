"""The program: its commands' names, options and help. The work is imported only when asked for."""

import io
import sys
from collections.abc import Callable
from datetime import date
from pathlib import Path
from typing import Any

import click

from tcg_indices.cli.failures import explained
from tcg_indices.dates import day, utc_time
from tcg_indices.errors import InputError
from tcg_indices.store.home import Home

TABLES = ["indices", "values", "constituents", "contributions", "rebalances", "restatements"]
TABLES += ["indicative", "warnings", "printings"]


def _remember_home(context: click.Context, _: click.Parameter, path: str | None) -> None:
    if path:
        context.meta["home"] = path


def _named_home() -> str | None:
    return click.get_current_context().meta.get("home")


def _home() -> Home:
    return Home.at(_named_home())


home_option = click.option(
    "--home",
    metavar="FOLDER",
    expose_value=False,
    callback=_remember_home,
    help="Where all state lives. Default: TCG_INDICES_HOME, else .tcg-indices.",
)
config_option = click.option(
    "--config", type=click.Path(path_type=Path), metavar="FILE", help="A TOML settings file."
)
first_option = click.option("--from", "first", type=day, metavar="DATE", help="The first day.")
last_option = click.option("--to", "last", type=day, metavar="DATE", help="The last day.")
verbose_option = click.option("-v", "--verbose", is_flag=True, help="Show Dagster's own log.")
host_option = click.option("--host", default="127.0.0.1", show_default=True)


def port_option(default: int) -> Callable[[Any], Any]:
    return click.option("--port", default=default, show_default=True, type=click.IntRange(1, 65535))


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Start with `tcg-indices demo`, or with `tcg-indices run FOLDER` on your own data.",
)
@click.version_option(package_name="tcg-indices")
@home_option
def program() -> None:
    """Market indices for trading cards and crypto tokens, in which only prices move a level."""


def command(name: str, *examples: str) -> Callable[[Callable[..., None]], click.Command]:
    lines = "\n".join(f"  tcg-indices {name} {example}".rstrip() for example in examples)
    return lambda function: program.command(name, epilog=f"\b\nExamples:\n{lines}")(
        home_option(function)
    )


@command("run", "data/", "data/ --config families.toml --through 2024-06-30", "--dry-run")
@click.argument("source", required=False)
@config_option
@click.option(
    "--through", type=day, metavar="DATE", help="The horizon. Default: the last priced day."
)
@click.option(
    "--replace/--merge",
    default=None,
    help="Replace: drop stored rows that the source lacks, in the sets and tokens that it names.",
)
@click.option(
    "--dry-run", is_flag=True, help="Say what would be recomputed and why. Writes nothing."
)
@click.option("--recompute", is_flag=True, help="Compute all history again from the stored inputs.")
@verbose_option
def _run(dry_run: bool, verbose: bool, **asked: Any) -> None:
    """Bring every index up to date.

    SOURCE is a folder of tables, a workbook or a database URL. It and the settings are remembered,
    so later runs need no arguments.
    """
    from tcg_indices.cli import run
    from tcg_indices.delivery.deliver import Request

    home = _home()
    if asked["source"]:
        home.refuse_real_data()
    if dry_run:
        run.dry_run(home, Request(**asked))
    else:
        run.run(home, Request(**asked), verbose)


@command("demo", "", "--home /tmp/demo")
def _demo() -> None:
    """Build indices from simulated data, in .tcg-indices-demo."""
    from tcg_indices.cli.demo import demo

    demo(_named_home())


@command("list", "", "psa-10")
@click.argument("text", default="")
def _list(text: str) -> None:
    """List the indices, or those with TEXT in their slug."""
    from tcg_indices.cli.listing import list_indices

    list_indices(_home(), text)


@command("show", "pokemon-base-set-composite")
@click.argument("slug")
def _show(slug: str) -> None:
    """Show an index's level, returns, chart and members."""
    from tcg_indices.cli.show import show

    show(_home(), slug)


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

    export(_home(), **asked)


@command("status", "")
def _status() -> None:
    """Say what is current, what is behind and what warns."""
    from tcg_indices.cli.status import status

    status(_home())


@command("explain", "pokemon-base-set-composite", "n100-mcw --from 2025-01-01 --to 2025-03-31")
@click.argument("slug")
@first_option
@last_option
@click.option(
    "--top",
    default=15,
    show_default=True,
    type=click.IntRange(0),
    help="Members to name; 0 for all.",
)
def _explain(slug: str, first: date | None, last: date | None, top: int) -> None:
    """Say which members moved a level, in points."""
    from tcg_indices.cli.audit import explain

    explain(_home(), slug, first, last, top)


@command("verify", "", "--index pokemon-base-set-composite")
@click.option("--index", "slug", metavar="SLUG", help="Only this index.")
def _verify(slug: str | None) -> None:
    """Replay the stored history. Exit 1 names the first difference."""
    from tcg_indices.cli.audit import verify

    verify(_home(), slug)


@command("serve", "", "--host 0.0.0.0 --port 8080")
@host_option
@port_option(8000)
def _serve(host: str, port: int) -> None:
    """Serve the index pages and the JSON API."""
    from tcg_indices.cli.serve import serve

    serve(_home(), host, port)


@command("ui", "", "--port 3001")
@host_option
@port_option(3000)
@verbose_option
def _ui(host: str, port: int, verbose: bool) -> None:
    """Run the Dagster UI, and the daemon that keeps the home current."""
    from tcg_indices.cli.ports import address, listen
    from tcg_indices.cli.terminal import say

    listen(host, port).close()
    from tcg_indices.pipeline.ui import serve_ui

    sys.exit(serve_ui(_home(), host, port, address(host, port), say, verbose))


@command("worker", "", "--processes 4")
@click.option(
    "--processes",
    default=1,
    show_default=True,
    type=click.IntRange(1),
    help="Batches to compute at once.",
)
@verbose_option
def _worker(processes: int, verbose: bool) -> None:
    """Compute batches of sets for runs that are started elsewhere."""
    home = _home()
    if home.broker_url is None:
        raise InputError("A worker needs TCG_INDICES_BROKER_URL, such as redis://localhost:6379/0.")
    from tcg_indices.pipeline.instance import enter_environment
    from tcg_indices.pipeline.workers import work

    enter_environment(home)
    work(home.broker_url, processes, verbose)


@command("check", "data/")
@click.argument("source")
@config_option
def _check(source: str, config: Path | None) -> None:
    """Read a source and report all that is wrong. Writes nothing."""
    from tcg_indices.cli.check import check

    check(_home(), source, config)


@command("fair-value", "data/ -o fair_value.parquet")
@click.argument("source")
@click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="A .csv or .parquet file.",
)
@config_option
def _fair_value(source: str, output: Path, config: Path | None) -> None:
    """Estimate daily fair values from sales."""
    from tcg_indices.cli.sales import write_fair_values
    from tcg_indices.settings import Settings, read_settings

    settings = read_settings(config) if config else Settings()
    write_fair_values(source, output, settings.source, settings.half_grades)


@command("backtest", "data/")
@click.argument("source")
@config_option
def _backtest(source: str, config: Path | None) -> None:
    """Measure how well fair values predict each next sale."""
    from tcg_indices.cli.sales import print_backtest
    from tcg_indices.settings import Settings, read_settings

    print_backtest(source, (read_settings(config) if config else Settings()).source)


@command("fetch", "", "--from 2024-11-25")
@first_option
@last_option
@config_option
def _fetch(first: date | None, last: date | None, config: Path | None) -> None:
    """Take token quotes from CoinMarketCap, and run.

    The key comes from CMC_API_KEY. With no dates it takes the latest quotes.
    """
    from tcg_indices.cli.run import fetch

    fetch(_home(), first, last, config)


@command("nemes", "> settings.toml")
def _nemes() -> None:
    """Print the settings of the ten Nemes token indices."""
    from tcg_indices.tokens.indices import nemes_toml

    click.echo(nemes_toml(), nl=False)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    with explained():
        program(prog_name="tcg-indices")
