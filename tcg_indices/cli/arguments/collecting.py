"""Commands for a collector: a card, a basket and a collection."""

from pathlib import Path
from typing import Any

import click

from tcg_indices.cli.arguments.lists import TakesLists
from tcg_indices.cli.arguments.program import command, config_option, open_home
from tcg_indices.domain.typed_dates import parse_day
from tcg_indices.queries.basket_options import OPTIONS


@command("card", "base charizard 1st psa 9", "--id 14")
@click.argument("words", nargs=-1, required=True)
@click.option("--id", "by_id", is_flag=True, help="WORDS is a printing's id.")
def _card(words: tuple[str, ...], by_id: bool) -> None:
    """Find a card, and show each grade's value, range, last sale and indices."""
    from tcg_indices.cli.commands.card import print_card

    print_card(open_home(), " ".join(words), by_id)


def _format_flag(setting: str) -> str:
    """Return the command-line flag for a setting, such as `--a-b` for `a_b`."""
    return "--" + setting.replace("_", "-")


@command(
    "basket",
    "--cards Charizard --years 1999 2003 --top 20",
    "--sets 'Base Set' '*neo*' --grades 9 10 --format csv",
    cls=TakesLists,
)
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "json"]),
    help="Default: a chart on a terminal, else csv.",
)
def _basket(form: str | None, **options: tuple[str, ...]) -> None:
    """Try a basket: its levels, and the settings that would keep it. Nothing is stored."""
    from tcg_indices.cli.commands.basket import print_basket

    print_basket(open_home(), options, form)


_basket.params[:0] = [
    click.Option([_format_flag(name)], multiple=True, metavar=shape, help=about)
    for name, (shape, about) in OPTIONS.items()
]


@command("value", "cards.csv", "cards.xlsx --history --against market", "cards.csv -o worth.xlsx")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@config_option
@click.option("--currency", metavar="CODE", help="Such as EUR. Default: that of the prices.")
@click.option("--on", type=parse_day, metavar="DATE", help="Default: the last day computed.")
@click.option("--history", is_flag=True, help="Each day's value, and its level from 100.")
@click.option("--against", metavar="SLUG", help="The history, with this index beside it.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["csv", "json", "xlsx"]),
    help="Default: by the file's extension; else a table on a terminal, and csv elsewhere.",
)
@click.option("-o", "--output", type=click.Path(dir_okay=False, path_type=Path), metavar="FILE")
def _value(**options: Any) -> None:
    """Say what the collection in FILE is worth. Nothing is stored."""
    from tcg_indices.cli.commands.value import report_value

    report_value(open_home(), **options)
