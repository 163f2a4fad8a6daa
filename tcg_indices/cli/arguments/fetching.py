"""The command that brings prices from outside services."""

from datetime import date, timedelta
from pathlib import Path

import click

from tcg_indices.cli.arguments.lists import TakesLists
from tcg_indices.cli.arguments.program import (
    command,
    config_option,
    first_option,
    last_option,
    open_home,
    verbose_option,
)


@command(
    "fetch",
    "pokemon",
    "pokemon --sets base-set jungle 'neo-*'",
    "magic lorcana",
    "rates",
    "",
    f"--from {date.today() - timedelta(days=30)}",
    cls=TakesLists,
)
@click.argument("names", nargs=-1, metavar="[GAME]...")
@click.option(
    "--sets",
    multiple=True,
    metavar="PATTERN ...",
    help="Only these sets, by slug, name or code. * stands for any text.",
)
@click.option("--stop", is_flag=True, help="Fetch these games no more. Their prices stay.")
@first_option
@last_option
@config_option
@verbose_option
def _fetch(
    names: tuple[str, ...],
    sets: tuple[str, ...],
    stop: bool,
    first: date | None,
    last: date | None,
    config: Path | None,
    verbose: bool,
) -> None:
    """Get today's prices of a game, and run.

    GAME is pokemon, pokemon-japan, magic, yugioh, one-piece, lorcana, or the name or number of
    another of TCGCSV's categories. No key is needed. `fetch rates` gets the ECB's exchange rates.

    With no GAME it fetches all that this home has fetched before, and token quotes from
    CoinMarketCap with the key in CMC_API_KEY. Those cost one credit for 250 tokens. --from and
    --to ask for their history instead, at one credit for 100 quotes.
    """
    from tcg_indices.cli.commands import fetch

    home = open_home()
    home.refuse_real_data()
    if stop:
        fetch.stop(home, names)
    else:
        fetch.fetch(home, fetch.FetchOptions(names, sets, first, last), config, verbose)
