"""What each table's rows must hold. Gives typed rows that still know their sheet and number."""

import polars as pl

from tcg_indices.domain.schemas import CARD_NAMES, DETAILS, CardNames
from tcg_indices.ingest import limits
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.cells.grades import read_grades
from tcg_indices.ingest.identity.aliases import SAME_AS
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.identity.keys import PARTS
from tcg_indices.ingest.layouts import cards, listings, preparing
from tcg_indices.ingest.readers.sheet import ROW, SHEET

FLAGS = ["is_first_edition", "is_shadowless", "is_unlimited"]
#: True of a row that only says that its card exists.
NO_FIGURE = "_no_figure"
#: True of a row that is no sale, but may be stored as one. It gives no card a printing.
VOID = "_void"


def printings(cells: Cells, catalogue: Catalogue) -> pl.DataFrame:
    return cells.raw.select(
        SHEET,
        ROW,
        printing_id=cards.numbered_ids(cells, catalogue),
        set_id=cells.identifier("set_id"),
        set_name=cells.text("set_name", required=True),
        card_number=cells.text("card_number").fill_null(""),
        card_name=cells.text("card_name").fill_null(""),
        variant=cells.text("variant").fill_null(""),
        **{flag: cells.flag(flag) for flag in FLAGS},
        set_slug=cells.text("set_slug"),
        release_date=cells.release_dates("release_date"),
        source_printing_id=cells.text_ids("printing_id").fill_null(
            cells.text("source_printing_id")
        ),
        **{detail: cells.text(detail) for detail in DETAILS},
    ).drop_nulls(["printing_id", "set_id", "set_name"])


def tokens(cells: Cells) -> pl.DataFrame:
    return cells.raw.select(
        SHEET,
        ROW,
        symbol=cells.symbol(),
        name=cells.text("name"),
        cmc_id=cells.number("cmc_id", whole=True),
        tags=cells.text("tags").fill_null("").str.extract_all(r"""[^\s,;\[\]{}"']+"""),
    ).drop_nulls("symbol")


def aliases(cells: Cells, catalogue: Catalogue) -> CardNames:
    ids = cards.numbered_ids(cells, catalogue, required=False)
    cells.refuse("printing_id", ~catalogue.knows(ids), "is no printing. Correct the id.")
    texts = {column: cells.text(column) for column in (*PARTS, *SAME_AS)}
    rows = cells.raw.select(table=pl.lit("aliases"), printing_id=ids, **texts)
    return rows.match_to_schema(CARD_NAMES, missing_columns="insert")


def fair_value(cells: Cells, catalogue: Catalogue) -> pl.DataFrame:
    group = cells.group
    if "basis" in cells:
        kept = cells.raw.filter(cells.text("basis").str.to_lowercase().ne_missing("estimate"))
        what = "fair_value: left out for being estimates"
        group.report.tally(what, cells.raw.height - kept.height)
        cells = Cells(group, kept)
    value, confidence = cells.money("fair_value"), cells.number("confidence_score", most=100)
    if "confidence_score" in cells:
        blanks = (confidence.is_null() & (value > 0)).sum()
        group.report.tally("fair_value: blank confidence scores read as 100", blanks)
        if (confidence <= 1).all() and (confidence % 1 > 0).any():
            group.report.note(
                "fair_value: no confidence score is above 1, but the scale is 0 to 100."
            )
    rows = _atoms(
        cells,
        catalogue,
        as_of_date=preparing.days(cells, limits.LAST_PRICED_DAY),
        fair_value=pl.when(value > 0).then(value),
        confidence_score=confidence.fill_null(100.0),
    ).drop_nulls(["as_of_date", "grader", "grade"])
    # In a guide, a blank is a price that nobody knows, and not a correction.
    if group.layout or "_column" in cells:
        rows = rows.with_columns(pl.col("fair_value").is_null().alias(NO_FIGURE))
        group.report.tally("fair_value: left out for having no price", rows[NO_FIGURE].sum())
    return rows


def sales(cells: Cells, catalogue: Catalogue) -> pl.DataFrame:
    rows = _atoms(
        cells,
        catalogue,
        sold_on=cells.moments("sold_on", limits.LAST_PRICED_DAY)["day"],
        price=cells.number("price", most=limits.PRICE),
        **{column: cells.text(column) for column in ("sale_id", "venue", "sale_type")},
        **listings.marks(cells),
    )
    is_atom = rows["grade"].is_not_null() & rows["grader"].is_not_null()
    is_sale = listings.are_single_sales(cells, is_atom)
    is_free = rows["price"].eq_missing(0)
    cells.group.report.tally("sales: left out for a price of 0", (is_sale & is_free).sum())
    is_void = (is_atom | cells.text("qualifier").is_not_null()) & ~is_sale
    if is_void.any():
        rows = rows.with_columns(is_void.alias(VOID))
    return rows.filter((is_sale | is_void) & ~is_free).drop_nulls("sold_on")


def population(cells: Cells, catalogue: Catalogue) -> pl.DataFrame:
    count = cells.number("population", whole=True, most=1e12)
    rows = _atoms(cells, catalogue, as_of_date=preparing.days(cells), population=count)
    return rows.drop_nulls(["as_of_date", "grader", "grade"])


def _atoms(cells: Cells, catalogue: Catalogue, **columns: pl.Series | pl.Expr) -> pl.DataFrame:
    """All rows, each with a `printing_id` or else a card's name. A bad one has no grade."""
    grades = read_grades(cells)
    if (ids := cards.ids(cells, catalogue)) is not None:
        card, is_bad = {"printing_id": ids}, ids.is_null()
    else:
        card = cards.names(cells, with_ids=False, finish=grades["finish"])
        is_bad = cards.nameless(card, cells.raw.height)
        cells.require("card_number" if "card_number" in cells else "card_name", is_bad)
        if "_column" in cells:  # a blank under `Foil Price` is no sign of a foil
            is_bad |= grades["finish"].is_not_null() & cells.text(cells.group.table).is_null()
    grade = grades["grade"].set(is_bad, None) if is_bad.any() else grades["grade"]
    return cells.raw.select(SHEET, ROW, **card, grader=grades["grader"], grade=grade, **columns)
