"""Commands that report a home's state, list its deliveries and undo them."""

import sys

import click

from tcg_indices.cli.arguments.program import command, open_home, verbose_option


@command("status", "", "--check", "--format json")
@click.option("--check", is_flag=True, help="Exit 1 if a person is needed.")
@click.option("--format", "form", type=click.Choice(["json"]), help="Default: text.")
def _status(check: bool, form: str | None) -> None:
    """Say what is current, behind, held or refused, and what warns."""
    from tcg_indices.cli.commands.status import print_status

    sys.exit(print_status(open_home(), check, form))


@command("deliveries", "", "--format csv")
@click.option("--format", "form", type=click.Choice(["csv", "json"]), help="Default: a table.")
def _deliveries(form: str | None) -> None:
    """List what each delivery added, changed and dropped, newest first."""
    from tcg_indices.cli.commands.deliveries import print_deliveries

    print_deliveries(open_home(), form)


_dry_run_option = click.option(
    "--dry-run", is_flag=True, help="Say what would be recomputed and why. Writes nothing."
)


@command("undo", "", "--delivery 12", "--dry-run")
@click.option(
    "--delivery",
    "number",
    type=click.IntRange(1),
    metavar="N",
    help="Take back only this one, so that a script can safely try again.",
)
@_dry_run_option
@verbose_option
def _undo(number: int | None, dry_run: bool, verbose: bool) -> None:
    """Take back the latest delivery that still stands.

    Its rows, settings and horizon go back to what they were, and the levels are restated. Run it
    again to take back the one before.
    """
    from tcg_indices.cli.commands.deliveries import undo

    undo(open_home(), number, dry_run, verbose)


@command("remove", "pokemon-jungel")
@click.argument("slug", metavar="SET")
@_dry_run_option
@verbose_option
def _remove(slug: str, dry_run: bool, verbose: bool) -> None:
    """Drop a set from the stored inputs, and retire its indices.

    SET is the set's slug, with which the slugs of its indices begin. Where two sets share a slug,
    nothing is dropped, and the message gives each as SLUG:ID. `undo` brings a set back.
    """
    from tcg_indices.cli.commands.deliveries import remove

    remove(open_home(), slug, dry_run, verbose)
