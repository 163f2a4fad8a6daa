"""`value`: what a collection is worth."""

import sys
from datetime import date
from pathlib import Path

import polars as pl

from tcg_indices.cli.commands.export import choose_format, write_content, write_rows
from tcg_indices.cli.commands.show import print_levels
from tcg_indices.cli.terminal import (
    SIMULATED,
    format_change,
    format_count,
    format_number,
    print_table,
    say,
)
from tcg_indices.domain.atoms import graded_name
from tcg_indices.domain.money import format_money, format_price_range
from tcg_indices.domain.names import labels
from tcg_indices.domain.settings import read_settings
from tcg_indices.queries.collection.same_money import compare_with_index
from tcg_indices.queries.collection.valuation import Valuation, compute_history, value_collection
from tcg_indices.queries.collection.valuation_workbook import make_workbook
from tcg_indices.queries.reader import open_reader
from tcg_indices.storage.home import Home

UNVALUED_NAMED = 10


def report_value(
    home: Home,
    file: Path,
    on: date | None,
    history: bool,
    against: str | None,
    form: str | None,
    output: Path | None,
    config: Path | None = None,
    currency: str | None = None,
) -> None:
    """Value the collection in a file, write its rows or its daily history, and print the total.

    The rows go to `output` or standard output, and the total to standard error. Nothing is stored.
    """
    for_a_person = not (form or output) and sys.stdout.isatty()
    form = choose_format(form, output)
    options = read_settings(config).source if config else None
    with open_reader(home) as reader:
        valuation = value_collection(reader, file, on, options=options, currency=currency)
        levels = compute_history(reader, valuation, against) if history or against else None
        same_money = compare_with_index(reader, valuation, against) if against else None
    if form == "xlsx":
        write_content([make_workbook(valuation, levels)], output)
    elif not for_a_person:
        write_rows([reader.marked(valuation.table if levels is None else levels)], form, output)
    elif levels is None:
        _print_rows(valuation)
    elif levels.height:
        print_levels(levels.select("as_of_date", value="level"))
        if against and (both := levels.drop_nulls("against")).height:
            ours, theirs = (format_change(both[n][-1], both[n][0]) for n in ("level", "against"))
            print(f"\nSince {both['as_of_date'][0]}: the collection {ours}, {against} {theirs}")
    for line in _describe_valuation(valuation):
        say(line)
    if same_money:
        cost, ours, theirs = (
            format_money(same_money[name], valuation.currency)
            for name in ("cost", "value", "index_value")
        )
        say(
            f"The {cost} spent on {format_count(same_money['rows'], 'dated row')} is now {ours}. "
            f"In {against}, from the same days, it would be {theirs}."
        )


def _print_rows(valuation: Valuation) -> None:
    """Print a table of the collection's cards, each with its grade, value and gain."""

    def format_amount(figure: float | None, signed: bool = False) -> str:
        """Format an amount in the valuation's currency, or return "" for None."""
        return "" if figure is None else format_money(figure, valuation.currency, signed)

    rows = [
        [
            *(row["label"], row["graded"] or "", format_number(row["quantity"], 0)),
            format_amount(row["fair_value"]),
            format_price_range(row["low"], row["high"], valuation.currency),
            (row["basis"] if row["value"] is not None else "no value")
            + f" of {row['as_of_date']}" * row["is_old"],
            *(format_amount(row["value"]), format_amount(row["gain"], signed=True)),
        ]
        for row in _label_rows(valuation).to_dicts()
    ]
    print_table(["Card", "Grade", "Copies", "Each", "Range", "Basis", "Value", "Gain"], rows, 2)
    print()


def _label_rows(valuation: Valuation) -> pl.DataFrame:
    """Return the valued rows, numbered from 1, with card and grade names for display."""
    rows = valuation.rows.with_row_index("place", 1)
    return rows.with_columns(label=labels.full_label(), graded=graded_name())


def _describe_valuation(valuation: Valuation) -> list[str]:
    """Return lines on a valuation: its notes, the first unvalued rows, the total and caveats."""
    totals, currency = valuation.totals, valuation.currency
    lines = [SIMULATED] * valuation.simulated + valuation.notes
    unvalued = _label_rows(valuation).filter(pl.col("value").is_null())
    for row in unvalued.head(UNVALUED_NAMED).to_dicts():
        likely = [
            valuation.likely[n]["label"] for n in row["likely"] or [] if n in valuation.likely
        ]
        hint = f" Perhaps {'; or '.join(likely)}." if likely else ""
        lines.append(f"Entry {row['place']} ({row['label']}): {row['basis'].rstrip('.')}.{hint}")
    worth = (
        "No value"
        if totals["value"] is None
        else f"Worth {format_money(totals['value'], currency)}"
    )
    total = f"{worth} on {valuation.on}"
    if totals["low"] is not None:
        total += f" (range {format_price_range(totals['low'], totals['high'], currency)})"
    if totals["costed"]:
        gain, cost = (
            format_money(totals["gain"], currency, signed=True),
            format_money(totals["cost"], currency),
        )
        total += f", {gain} on a cost of {cost}"
    counts = f"{totals['valued']:,} of {format_count(totals['rows'], 'row')} valued"
    left_out = (
        f"; the total leaves out {unvalued.height:,} with no value" if unvalued.height else ""
    )
    return [*lines, f"{total}. {counts}{left_out}.", *valuation.describe_doubts()]
