"""`card`: what a card is worth in each grade."""

import textwrap

import polars as pl

from tcg_indices.cli.terminal import (
    SIMULATED,
    format_count,
    format_number,
    make_printable,
    print_table,
    say,
)
from tcg_indices.domain.atoms import grade_name, printing_name
from tcg_indices.domain.errors import NotFound
from tcg_indices.domain.money import format_money, format_price_range
from tcg_indices.domain.names import labels
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.reader import Reader, Row, open_reader
from tcg_indices.queries.search import search
from tcg_indices.storage.home import Home

OTHERS = 8


def print_card(home: Home, words: str, by_id: bool) -> None:
    """Print each grade's value for the card that best fits the words, and list the next best.

    With `by_id`, the words are a printing's id. Raises NotFound if no card matches.
    """
    with open_reader(home) as reader:
        if by_id:
            matches = pl.DataFrame(
                [card_details.read_printing(reader, words) | {"every_word": True}]
            )
            grade = None
        else:
            results = search(reader, words)
            matches, grade = results.cards, results.grade
            for typed, used in results.corrections.items():
                say(f"Searched for {used!r} in place of {typed!r}.")
        if matches.is_empty():
            raise NotFound(f"No card matches {words[:200]!r}. Try its name, with its set's.")
        named = matches.head(OTHERS + 1).with_columns(
            label=labels.full_label(), written=pl.format("{}, {}", printing_name(), "set_name")
        )
        best = named.row(0, named=True)
        if not best["every_word"]:
            say("No card has every word. This one comes closest.")
        print(make_printable(f"{best['label']} (printing {best['printing_id']})"))
        if best["written"] != best["label"].replace(" · ", " "):
            print(make_printable(f"In the source: {best['written']}"))
        if reader.simulated:
            print(SIMULATED)
        _print_grades(
            reader,
            card_details.read_printing(reader, best["printing_id"]),
            grade_name(*grade) if grade else None,
        )
    if others := named[1:]["printing_id", "label"].rows():
        print(
            f"\nAlso found: {format_count(matches.height - 1, 'card')}. `card --id ID` shows one."
        )
        print_table(["Id", "Card"], [[str(id_), label] for id_, label in others], left=2)


def _print_grades(reader: Reader, card: Row, marked_grade: str | None) -> None:
    """Print a card's value and sales in each grade, then the indices that hold it.

    The grade named `marked_grade` gets an arrow.
    """
    grades = card_details.read_grades(
        reader, card, card_details.read_sales(reader, card)
    ).to_dicts()
    if not grades:
        print("It has no price and no sale yet.")
        return

    def format_amount(value: float | None) -> str:
        """Format an amount in the home's currency, or return "" for None."""
        return "" if value is None else format_money(value, reader.currency)

    rows = [
        [
            row["graded"] + (" <" if row["graded"] == marked_grade else ""),
            format_amount(row["fair_value"]) or "none",
            format_price_range(row["low"], row["high"], reader.currency),
            "estimate" if row["basis"] == "estimate" else (row["confidence"] or "").lower(),
            str(row["as_of_date"] or ""),
            format_number(row["population"], 0),
            format_number(row["sales"], 0)
            + f" ({row['sales_set_aside']:,} set aside)" * bool(row["sales_set_aside"]),
            f"{format_amount(row['last_price'])} on {row['last_sold_on']}"
            if row["last_price"]
            else "",
        ]
        for row in grades
    ]
    print()
    print_table(
        ["Grade", "Value", "Range", "Confidence", "As of", "Population", "Sales", "Last sale"], rows
    )
    holders = card_details.read_holders(reader, card)
    if holders.height:
        print("\nIndices that hold it")
    for row in grades:
        if slugs := holders.filter(graded=row["graded"])["slug"].to_list():
            lines = textwrap.wrap(
                " ".join(slugs), 88, break_on_hyphens=False, break_long_words=False
            )
            print(make_printable(f"{row['graded']:<10}" + f"\n{'':<10}".join(lines)))
