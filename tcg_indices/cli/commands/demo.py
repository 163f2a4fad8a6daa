"""`demo`."""

import shlex
import shutil
import sys
from pathlib import Path

from tcg_indices.cli.commands.listing import list_indices
from tcg_indices.cli.commands.run import run
from tcg_indices.cli.terminal import say
from tcg_indices.demo.simulated_source import write_source
from tcg_indices.domain.calendar import DAY, today
from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.deliver import Request
from tcg_indices.storage.home import DEMO, Home

LISTED = 12


def run_demo(folder: str | None) -> None:
    """Simulate a market, publish it in a home in `folder`, and print what to try next.

    Raises InputError if that folder is a home with real data.
    """
    existing = Home.at(folder or DEMO)
    if existing.exists and not existing.simulated:
        raise InputError(
            f"{existing.path} is a home with real data. The demo needs one of its own."
        )
    home = Home(existing.path, simulated=True)
    home.create()
    yesterday = today() - DAY
    source = home.path / "simulated-source"
    say("Simulating a year of card sales, ungraded prices and token quotes")
    write_source(source, yesterday)
    run(home, Request(str(source), source / "settings.toml"))
    print()
    list_indices(home, limit=LISTED)
    print(f"\nNext, try:\n  {_format_home_variable(folder or DEMO)}")
    for words, purpose in {
        "serve": "the market, its cards and your collection at http://127.0.0.1:8000",
        "ui": "lineage and backfills at http://127.0.0.1:3000",
        "show market": "a chart and the members",
        "explain market": "what moved the level",
        "card pyrovane 1st": "what a card is worth",
        "basket --cards Tidalisk": "an index of your own",
    }.items():
        print(f"  {_find_program_name()} {words:<24} # {purpose}")


def _format_home_variable(folder: str) -> str:
    """Return the shell line that sets TCG_INDICES_HOME, for PowerShell or a POSIX shell."""
    if sys.platform == "win32":
        return "$env:TCG_INDICES_HOME = '" + folder.replace("'", "''") + "'"
    return f"export TCG_INDICES_HOME={shlex.quote(folder)}"


def _find_program_name() -> str:
    """Return the command by which this program can be started again from the same shell."""
    script = Path(sys.argv[0])
    if shutil.which("tcg-indices") or script.stem != "tcg-indices":
        return "tcg-indices"
    return shlex.quote(
        str(script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script)
    )
