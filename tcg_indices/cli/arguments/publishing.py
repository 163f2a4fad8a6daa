"""Commands that bring indices up to date."""

from typing import Any

import click

from tcg_indices.cli.arguments.program import (
    command,
    config_option,
    get_home_option,
    open_home,
    verbose_option,
)
from tcg_indices.domain.typed_dates import parse_day


@command("run", "data/", "data/ --config families.toml --through 2024-06-30", "--dry-run")
@click.argument("source", required=False)
@config_option
@click.option(
    "--through", type=parse_day, metavar="DATE", help="The horizon. Default: the last priced day."
)
@click.option(
    "--replace/--merge",
    default=None,
    help="Replace: drop stored rows that the source lacks, in the sets and tokens that it names.",
)
@click.option(
    "--append",
    is_flag=True,
    default=None,
    help="Add sales that have no sale_id to those of their day, and do not replace them.",
)
@click.option(
    "--dry-run", is_flag=True, help="Show the levels, warnings and holds. Writes nothing."
)
@click.option("--recompute", is_flag=True, help="Compute all history again from the stored inputs.")
@click.option(
    "--reopen",
    type=parse_day,
    metavar="DATE",
    help="Compute the final days from this one on again.",
)
@click.option("--reason", help="Why they are reopened, for the restatement log.")
@verbose_option
def _run(dry_run: bool, verbose: bool, **options: Any) -> None:
    """Bring every index up to date.

    SOURCE is a folder of tables, a workbook or a database URL. It and the settings are remembered,
    so later runs need no arguments. It may also be a folder of TCGCSV's archives.
    """
    from tcg_indices.cli.commands.archive_source import with_archives_read
    from tcg_indices.cli.commands.deliveries import deliver_and_alert
    from tcg_indices.ingest.deliveries.deliver import Request

    home = open_home()
    if options["source"]:
        home.refuse_real_data()
    with with_archives_read(home, Request(**options), writes=not dry_run) as request:
        deliver_and_alert(home, request, dry_run, verbose)


@command("approve", '--reason "A record sale, confirmed"', "pokemon-base-set-composite")
@click.argument("slugs", nargs=-1, metavar="[SLUG]...")
@click.option("--reason", default="", help="Why the levels are right. It is kept with the holds.")
@verbose_option
def _approve(slugs: tuple[str, ...], reason: str, verbose: bool) -> None:
    """Publish levels that are held.

    A SLUG stands for its whole group. With none, all held levels are published.
    """
    from tcg_indices.cli.commands.approve import approve

    approve(open_home(), slugs, reason, verbose)


@command("demo", "", "--home /tmp/demo")
def _demo() -> None:
    """Build indices from simulated data, in .tcg-indices-demo."""
    from tcg_indices.cli.commands.demo import run_demo

    run_demo(get_home_option())


@command("nemes", "> settings.toml")
def _nemes() -> None:
    """Print the settings of the ten Nemes token indices."""
    from tcg_indices.markets.tokens.token_indices import read_nemes_toml

    click.echo(read_nemes_toml(), nl=False)
