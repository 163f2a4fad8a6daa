"""The program, and the options that its commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.typed_dates import parse_day
from tcg_indices.storage.home import FORMAT, Home


def _remember_home(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Keep the path given with `--home` in click's context, for the command to use."""
    if path:
        context.meta["home"] = path


def _print_versions(context: click.Context, _: click.Parameter, is_asked: bool) -> None:
    """Print the program's version, and the home's if there is one, and exit, for `--version`."""
    if not is_asked:
        return
    from tcg_indices.domain.releases import find_home_version, find_program_version

    click.echo(f"tcg-indices, version {find_program_version()}")
    try:
        if (home := Home.at(get_home_option())).exists:
            version = find_home_version(home.format)
            click.echo(f"The home {home.path} is of version {version} (format {home.format}).")
    except InputError as error:
        click.echo(error)
    context.exit()


def get_home_option() -> str | None:
    """Return the folder given with --home, or None."""
    return click.get_current_context().meta.get("home")


def open_home() -> Home:
    """Return the home named by --home, the environment or the default.

    A home that an earlier release made is first upgraded on disk.
    """
    home = Home.at(get_home_option())
    if home.format < FORMAT:
        from tcg_indices.cli.terminal import say, show_progress
        from tcg_indices.steps.upgrade import upgrade_home

        return upgrade_home(home, say, show_progress)
    return home


home_option = click.option(
    "--home",
    metavar="FOLDER",
    expose_value=False,
    is_eager=True,
    callback=_remember_home,
    help="Where all state lives. Default: TCG_INDICES_HOME, else .tcg-indices.",
)
config_option = click.option(
    "--config", type=click.Path(path_type=Path), metavar="FILE", help="A TOML settings file."
)
first_option = click.option(
    "--from", "first", type=parse_day, metavar="DATE", help="The first day."
)
last_option = click.option("--to", "last", type=parse_day, metavar="DATE", help="The last day.")
verbose_option = click.option("-v", "--verbose", is_flag=True, help="Show Dagster's own log.")
host_option = click.option("--host", default="127.0.0.1", show_default=True)


def port_option(default: int) -> Callable[[Any], Any]:
    """Return a decorator that gives a command a `--port` option with this default."""
    return click.option("--port", default=default, show_default=True, type=click.IntRange(1, 65535))


@click.group(
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Start with `tcg-indices fetch pokemon`, with `tcg-indices run FOLDER` on your own "
    "data, or with `tcg-indices demo`.",
)
@click.option(
    "--version",
    is_flag=True,
    expose_value=False,
    callback=_print_versions,
    help="Show the program's version and the home's, and exit.",
)
@home_option
def program() -> None:
    """Market indices for trading cards and crypto tokens, in which only prices move a level."""


def command(
    name: str, *examples: str, cls: type[click.Command] | None = None
) -> Callable[[Callable[..., None]], click.Command]:
    """Make a decorator that adds a command to the program, with --home and these examples."""
    lines = "\n".join(f"  tcg-indices {name} {example}".rstrip() for example in examples)
    return lambda function: program.command(name, cls=cls, epilog=f"\b\nExamples:\n{lines}")(
        home_option(function)
    )
