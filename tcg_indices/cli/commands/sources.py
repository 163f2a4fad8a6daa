"""Commands that look at a source."""

from pathlib import Path

import click

from tcg_indices.cli.commands.program import chosen_home, command, config_option


@command("check", "data/")
@click.argument("source")
@config_option
def _check(source: str, config: Path | None) -> None:
    """Read a source and report all that is wrong. Writes nothing."""
    from tcg_indices.cli.check import check

    check(chosen_home(), source, config)
