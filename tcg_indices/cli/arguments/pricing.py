"""Commands that need only sales."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from tcg_indices.cli.arguments.program import command, config_option

if TYPE_CHECKING:
    from tcg_indices.domain.settings import Settings

_FILE = click.Path(dir_okay=False, path_type=Path)
_method_option = click.option(
    "--method",
    type=click.IntRange(1, 3),
    help="The fair-value method. Default: the settings' fair_value_method, else the newest.",
)


@command(
    "fair-value",
    "data/ -o fair_value.parquet",
    "data/ -o values.csv --estimates --set-aside odd-sales.csv",
)
@click.argument("source")
@click.option("-o", "--output", required=True, type=_FILE, help="A .csv or .parquet file.")
@click.option("--estimates", is_flag=True, help="Add estimates for grades with too few sales.")
@click.option("--set-aside", type=_FILE, help="List here the sales that did not count, and why.")
@_method_option
@config_option
def _fair_value(
    source: str,
    output: Path,
    estimates: bool,
    set_aside: Path | None,
    method: int | None,
    config: Path | None,
) -> None:
    """Work out daily fair values and their ranges from sales."""
    from tcg_indices.cli.commands.pricing_sales import write_fair_values

    settings = _load_settings(config, method)
    write_fair_values(source, output, settings, estimates=estimates, set_aside=set_aside)


@command("backtest", "data/", "data/ --method 1")
@click.argument("source")
@_method_option
@config_option
def _backtest(source: str, method: int | None, config: Path | None) -> None:
    """Measure how well fair values predict each next sale."""
    from tcg_indices.cli.commands.pricing_sales import print_backtest

    print_backtest(source, _load_settings(config, method))


def _load_settings(config: Path | None, method: int | None) -> "Settings":
    """Read the settings file, or take the defaults, and set the fair-value method if given."""
    from tcg_indices.domain.settings import Settings, read_settings

    settings = read_settings(config) if config else Settings()
    return settings.model_copy(update={"fair_value_method": method}) if method else settings
