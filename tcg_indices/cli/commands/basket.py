"""`basket`: a basket's levels, with nothing stored."""

import sys
from collections.abc import Mapping, Sequence

from tcg_indices.cli.commands.export import write_rows
from tcg_indices.cli.commands.show import name_the_largest, print_levels, print_members
from tcg_indices.cli.terminal import SIMULATED, format_count, make_printable, say
from tcg_indices.queries.basket_options import parse_basket_options
from tcg_indices.queries.reader import WEIGHTINGS, open_reader
from tcg_indices.queries.tried_basket import compute_basket
from tcg_indices.storage.home import Home


def print_basket(home: Home, options: Mapping[str, Sequence[str]], form: str | None) -> None:
    """Compute a basket without storing it, and print its levels and the settings that define it.

    A terminal gets a chart and the largest members. A pipe, or a `form`, gets every day's level.
    """
    with open_reader(home) as reader:
        trial = compute_basket(reader, parse_basket_options(options))
        largest = name_the_largest(reader, trial.members, with_sets=True)
    for warning in trial.warnings:
        say(f"Warning: {warning}")
    if reader.simulated:
        say(SIMULATED)
    if trial.values.is_empty():
        needed = format_count(trial.basket.min_constituents, "matching card")
        say(f"It never begins: no day has {needed} with a price. See --min-constituents.")
    else:
        members = format_count(trial.values["constituent_count"][-1], "member")
        say(f"{trial.basket.slug}: {members}, weighted by {WEIGHTINGS[trial.weighting]}")
    if trial.defaults:
        say("Settings that list baskets get no default ones, such as `market`, unless listed.")
    keep = f"\nTo keep it, add this to your settings:\n\n{trial.settings}"
    if form or not sys.stdout.isatty():
        write_rows([reader.marked(trial.values)], form or "csv")
        say(keep)
    elif trial.values.height:
        print_levels(trial.values, trial.returns)
        print_members(largest, trial.members.height)
        print(make_printable(keep))
        say("--format csv gives every day's level.")
