"""Commands that need only sales."""

from pathlib import Path

import click

from tcg_indices.cli.commands.program import command, config_option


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
    from tcg_indices.domain.settings import Settings, read_settings

    settings = read_settings(config) if config else Settings()
    write_fair_values(source, output, settings.source, settings.half_grades)


@command("backtest", "data/")
@click.argument("source")
@config_option
def _backtest(source: str, config: Path | None) -> None:
    """Measure how well fair values predict each next sale."""
    from tcg_indices.cli.sales import print_backtest
    from tcg_indices.domain.settings import Settings, read_settings

    print_backtest(source, (read_settings(config) if config else Settings()).source)
