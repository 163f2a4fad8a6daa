"""Commands that explain and verify published figures."""

from datetime import date

import click

from tcg_indices.cli.arguments.program import command, first_option, last_option, open_home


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
    from tcg_indices.cli.commands.audit import explain

    explain(open_home(), slug, first, last, top)


@command("verify", "", "--index pokemon-base-set-composite")
@click.option("--index", "slug", metavar="SLUG", help="Only this index.")
def _verify(slug: str | None) -> None:
    """Replay the stored history. Exit 1 names the first difference."""
    from tcg_indices.cli.commands.audit import verify

    verify(open_home(), slug)
