"""Commands that look at a source."""

from pathlib import Path

import click

from tcg_indices.cli.arguments.program import command, config_option, open_home


@command("check", "data/")
@click.argument("source")
@config_option
@click.option(
    "--aliases",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Write the names that nearly match to a new CSV file, as a draft of an aliases table.",
)
@click.option("--plan", is_flag=True, help="Print how each column is read, as settings to keep.")
def _check(source: str, config: Path | None, aliases: Path | None, plan: bool) -> None:
    """Read a source and report all that is wrong. Stores nothing."""
    from tcg_indices.cli.commands.check import check, print_plans

    if plan and aliases:
        raise click.UsageError("Give --plan or --aliases, and not both.")
    if plan:
        print_plans(open_home(), source, config)
    else:
        check(open_home(), source, config, aliases)
