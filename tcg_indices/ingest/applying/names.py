"""Reads the cells that name a row's card, as the columns of `WRITTEN` and `DETAILS`."""

import re

import polars as pl

from tcg_indices.domain.schemas import BETWEEN_TRAITS, DETAILS
from tcg_indices.ingest.applying.cells import Cells
from tcg_indices.ingest.notation.texts import FLAG_WORDS, NOTHING, evaluate, map_distinct
from tcg_indices.ingest.plan import FINISH, MARK, TITLE, TRAIT

_TEXTS = ["set_name", "card_name", "variant", "subject", "file_title", *DETAILS]
_RUN_IN_A_TITLE = r"\b(not? |non-?)?((1st|first) ed(ition)?|shadowless|reverse (holo|foil))\b"
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
_MONTH = "|".join(_MONTHS)


def read_names(cells: Cells, finish: pl.Series) -> dict[str, pl.Series]:
    """Return, by column, what the sheet has of each card's name: set, number, finish and so on.

    `finish` is any that was written with the condition, as in Near Mint Foil.
    """
    parts = {column: cells.read_text(column) for column in _TEXTS if column in cells}
    if "card_number" in cells:
        parts["card_number"] = read_card_numbers(cells)
    if "last_name" in cells:
        parts["subject"] = _join([cells.read_text("first_name"), cells.read_text("last_name")])
    # A blank says something where a column that is not there says nothing.
    for column in parts.keys() & {"card_number", "language"}:
        parts[column] = parts[column].fill_null("")
    if "set_id" in cells:
        parts |= cells.read_ids("set_id", required=False)
    if "year" in cells:
        parts["year"] = cells.read_text("year").str.extract(r"^(\d{4}(?:[-/]\d\d(?:\d\d)?)?)\b")
    if "release_date" in cells:
        parts["release_date"] = cells.read_release_dates()
    finishes = [_read_finish(cells, c) for c in cells.raw.columns if c.startswith(FINISH)]
    finishes += [finish] * bool(finish.count())
    if TITLE in cells and "variant" not in cells and not finishes:
        finishes = [_find_print_run(cells.read_text(TITLE))]
    if finishes:
        parts["finish"] = _join(finishes).replace("", None)
    columns = {c.partition(":")[2]: c for c in cells.raw.columns if c.startswith((MARK, TRAIT))}
    if kinds := sorted(columns):
        parts["traits"] = _join([_read_trait(cells, columns[k]) for k in kinds], BETWEEN_TRAITS)
        parts["trait_columns"] = cells.make_nulls(pl.String).fill_null(" ".join(kinds))
    if "set_name" not in parts and "card_name" in parts:
        _suggest_pattern(cells, parts["card_name"])
    return parts


def read_card_numbers(cells: Cells) -> pl.Series:
    """Read `card_number`, and restore those such as 1/10 that a spreadsheet made into 10-Jan.

    Restored numbers are counted in a note. One that became a full date is reported as a problem.
    """
    numbers = cells.read_text("card_number")
    distinct = numbers.unique()
    is_date = distinct.str.contains(
        r"^((19|20)\d\d-\d\d-\d\d( 00:.*)?|\d\d?[./]\d\d?[./](19|20)\d\d)$"
    )
    why = "is a date, which a spreadsheet made of a number such as 1/10. Type it again as text."
    if is_date.any():
        cells.refuse("card_number", numbers.is_in(distinct.filter(is_date).implode()), why)
    pattern = rf"^(\d\d?[-. ]+({_MONTH})|({_MONTH})[- ]\d\d)$"
    if not distinct.str.contains(pattern).any():
        return numbers
    cell = pl.first()
    month = cell.str.extract(f"({_MONTH})").replace_strict(_MONTHS, range(1, 13), default=None)
    other = cell.str.extract(r"(\d+)").cast(pl.Int64, strict=False)
    # Month and day come in either order, but a card's number is seldom above its set's size.
    restored = pl.format("{}/{}", pl.min_horizontal(month, other), pl.max_horizontal(month, other))
    candidates = evaluate(
        distinct, pl.when(cell.str.contains(pattern)).then(restored).otherwise(cell)
    )
    mended = map_distinct(numbers, distinct, candidates)
    at = (mended != numbers).arg_true()[0]
    label = (
        f"card numbers that a spreadsheet made into dates, such as {numbers[at]} for {mended[at]}"
    )
    cells.tally(label, mended != numbers)
    return mended


def are_nameless(parts: dict[str, pl.Series], height: int) -> pl.Series:
    """Mark the rows that give neither a number nor any kind of name for their card."""
    naming = parts.keys() & {"card_number", "card_name", "subject", "file_title"}
    are_filled = [parts[column].fill_null("") != "" for column in naming]
    return ~pl.select(pl.any_horizontal(pl.repeat(False, height), *are_filled)).to_series()


def _read_trait(cells: Cells, column: str) -> pl.Series:
    """Read a column that only tells similar cards apart, such as a stamp or a serial number.

    A blank is "" (unknown) in a `trait:` column, and " " (the card has none) in a `mark:` column.
    """
    if column.startswith(TRAIT):
        return cells.read_text(column).fill_null("")
    # Of 12/99, only the 99 is the card's, and a serial number with no slash is the slab's.
    is_serial = column.startswith(f"{MARK}serial")
    own = r"^[^/]*" if is_serial else r"^\d+ ?(?:(/)|of )"
    text = cells.read_text(column) if is_serial else _read_finish(cells, column)
    return text.str.replace(own, "${1}").replace("", None).fill_null(" ")


def _read_finish(cells: Cells, column: str) -> pl.Series:
    """Read a finish column: a yes gives its heading, such as `Reverse Holo`, and a no gives null.

    Other words are returned as they are.
    """
    text = cells.read_text(column)
    heading = re.sub(r"(?<=[a-z])(?=[A-Z])|[_?]", " ", cells.plan.heading(column))
    heading = re.sub(r"(?i)^is ", "", heading)
    name = " ".join(word[:1].upper() + word[1:] for word in heading.split())
    lower = text.str.to_lowercase()
    is_yes = lower.replace_strict(FLAG_WORDS, default=None, return_dtype=pl.Boolean)
    is_words = is_yes.is_null() & ~lower.is_in([word for word in NOTHING if word != "na"])
    return pl.select(pl.when(is_yes).then(pl.lit(name)).when(is_words).then(text)).to_series()


def _find_print_run(titles: pl.Series) -> pl.Series:
    """Extract the print run that each title names, such as "1st Edition"."""
    mentions = titles.str.to_lowercase().str.extract_all(_RUN_IN_A_TITLE)
    word = pl.element()
    named = word.filter(~word.str.starts_with("no")).str.replace(r"^(1st|first) .*", "1st edition")
    text = mentions.list.eval(named.unique().sort()).list.join(" ").str.to_titlecase()
    return text.str.replace("1St", "1st")


def _suggest_pattern(cells: Cells, names: pl.Series) -> None:
    """Add advice on a pattern to the report, if names look like "1999 Jungle #11 Snorlax"."""
    if names.str.contains(r"^\d{4}\S* .+ #\S+ \S").any():
        pattern = {cells.plan.heading("card_name"): "{set_name} #{card_number} {card_name}"}
        cells.report.suggest("To take such titles apart", "source.patterns", **pattern)


def _join(parts: list[pl.Series], separator: str = " ") -> pl.Series:
    """Join the columns' texts row by row, skipping nulls."""
    joined = pl.concat_str(*map(pl.lit, parts), separator=separator, ignore_nulls=True)
    return pl.select(joined).to_series()
