"""Applies a plan: parses each table's cells into typed rows, which keep their sheet and number."""

from collections.abc import Callable, Iterator

import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.schemas import DETAILS, WRITTEN
from tcg_indices.ingest import limits
from tcg_indices.ingest.applying import leaving_out
from tcg_indices.ingest.applying.batches import read_batches, unpivot
from tcg_indices.ingest.applying.cells import UNPIVOTED_FROM, Cells
from tcg_indices.ingest.applying.grades import read_grades
from tcg_indices.ingest.applying.named_currencies import (
    Currencies,
    read_currencies,
    read_own_value_currencies,
)
from tcg_indices.ingest.applying.names import are_nameless, read_card_numbers, read_names
from tcg_indices.ingest.opening.sheet import ROW, SHEET
from tcg_indices.ingest.plan import CARD_TABLES, PRICE_COLUMNS, TOKEN_ID_COLUMNS, ReadPlan
from tcg_indices.ingest.report import Report

FLAGS = ["is_first_edition", "is_shadowless", "is_unlimited"]
PARTS = ["set_name", "card_number", "card_name", "variant"]
#: True of a row with a blank price, which shows that its card exists and withdraws nothing.
NO_FIGURE = "_no_figure"
#: True of a row that is no sale, but may have been stored as one. It derives no printing.
VOID = "_void"
#: What tells one listing, and one slab, from another.
LISTING, CERTIFICATE = "_listing", "_certificate"

_PLACE = {SHEET: pl.UInt32(), ROW: pl.UInt32()}
_TEXT_IDS = dict.fromkeys(["source_printing_id", "source_set_id"], pl.String())
#: The columns that may say which card a row is about, beside `printing_id`.
NAMING = {**WRITTEN, **DETAILS, **_TEXT_IDS, "release_date": pl.Date()}
_MARKS = {VOID: pl.Boolean(), LISTING: pl.String(), CERTIFICATE: pl.String()}
#: A price's own currency, where it is to be converted, and the column that holds that price.
_CODE, _CURRENCY = {"currency": pl.String()}, "_currency"
_HOLDING = {
    "printing_id": pl.Int64(),
    "grader": pl.String(),
    "grade": pl.Float64(),  # null for a grade that is not indexed
    "quantity": pl.Int64(),
    "cost": pl.Float64(),  # of one copy
    "cost_currency": pl.String(),
    "own_value": pl.Float64(),  # of one copy
    "own_value_currency": pl.String(),
    "written_grade": pl.String(),
    "acquired_on": pl.Date(),
    "is_sealed": pl.Boolean(),
    "grade_problem": pl.String(),
}
#: By table, the columns that its typed rows may have. Those that a sheet lacks may be missing.
TYPED = {
    "printings": {**_PLACE, **schemas.PRINTINGS, **_TEXT_IDS},
    "aliases": {**_PLACE, **schemas.CARD_NAMES, **_TEXT_IDS},
    "tokens": {**_PLACE, **schemas.TOKENS},
    "quotes": {**_PLACE, **schemas.QUOTES, **{f"_{c}": pl.String() for c in TOKEN_ID_COLUMNS}},
    "population": {**_PLACE, **NAMING, **schemas.POPULATION},
    "fair_value": {**_PLACE, **NAMING, **schemas.FAIR_VALUE, NO_FIGURE: pl.Boolean(), **_CODE},
    "sales": {**_PLACE, **NAMING, **schemas.SALES, **_MARKS, **_CODE},
    "collection": {**_PLACE, **NAMING, **_HOLDING},
}


def apply_plan(plan: ReadPlan, report: Report, currencies: Currencies) -> Iterator[pl.DataFrame]:
    """Yield a plan's rows in batches with the columns of `TYPED`, and report invalid cells.

    The currencies that they name are recorded in `currencies`.
    """
    for cells in read_batches(plan, report):
        if plan.table in CARD_TABLES:
            cells = unpivot(leaving_out.drop_rows(cells, leaving_out.find_other_goods(cells)))
        if (
            plan.layout.note_on_copies
            and (cells.read_text("_copies").cast(float, strict=False) > 1).any()
        ):
            report.note(plan.layout.note_on_copies)
        currencies.record(cells)
        if currencies.are_converted and plan.table in PRICE_COLUMNS:
            codes = read_currencies(cells, PRICE_COLUMNS[plan.table])
            cells = cells.with_raw(cells.raw.with_columns(codes.alias(_CURRENCY)))
        rows = _READERS[plan.table](cells)
        yield rows.cast({column: TYPED[plan.table][column] for column in rows.columns})


def _read_printings(cells: Cells) -> pl.DataFrame:
    """Parse a batch of raw cells into typed rows of the printings table."""
    return cells.raw.select(
        SHEET,
        ROW,
        **_read_printing_ids(cells),
        **cells.read_ids("set_id"),
        set_name=cells.read_text("set_name", required=True),
        card_number=read_card_numbers(cells).fill_null(""),
        card_name=cells.read_text("card_name").fill_null(""),
        variant=cells.read_text("variant").fill_null(""),
        **{flag: cells.read_flags(flag) for flag in FLAGS},
        **{column: cells.read_text(column) for column in ("set_slug", *DETAILS)},
        release_date=cells.read_release_dates(),
    )


def _read_printing_ids(cells: Cells) -> dict[str, pl.Series]:
    """Read each row's numeric `printing_id`, and any text id as `source_printing_id`."""
    ids = cells.read_ids("printing_id")
    if "source_printing_id" in cells:
        beside = cells.read_text("source_printing_id")
        ids["source_printing_id"] = ids.get("source_printing_id", beside).fill_null(beside)
    return ids


def _read_aliases(cells: Cells) -> pl.DataFrame:
    """Parse raw cells into rows that pair a card's name with the card that it means."""
    texts = {c: cells.read_text(c) for part in PARTS for c in (part, f"same_as_{part}")}
    ids = cells.read_ids("printing_id", required=False)
    return cells.raw.select(SHEET, ROW, table=pl.lit("aliases"), **ids, **texts)


def _read_tokens(cells: Cells) -> pl.DataFrame:
    """Parse raw cells into typed token rows, dropping those with no symbol."""
    return cells.raw.select(
        SHEET,
        ROW,
        symbol=cells.read_symbols(),
        name=cells.read_text("name"),
        cmc_id=cells.read_numbers("cmc_id", whole=True),
        tags=cells.read_text("tags").fill_null("").str.extract_all(r"""[^\s,;\[\]{}"']+"""),
    ).drop_nulls("symbol")


def _read_quotes(cells: Cells) -> pl.DataFrame:
    """Parse raw cells into typed token quotes, dropping those with no date or symbol."""
    when = "time_open" if "time_open" in cells else "as_of_date"
    moments = cells.read_dates(when, limits.LAST_PRICED_DAY)
    time = moments["time"]
    if "quoted_at" in cells:
        time = cells.read_dates("quoted_at", required=False)["time"]
    is_candle = "price" not in cells
    price = cells.read_money("close" if is_candle else "price")
    rows = cells.raw.select(
        SHEET,
        ROW,
        as_of_date=moments["time"].dt.date().fill_null(moments["day"]),
        symbol=cells.read_symbols(),
        price=pl.when(price > 0).then(price),
        market_cap=cells.read_money("market_cap", limits.NUMBER),
        volume=cells.read_numbers("volume"),
        float_factor=cells.read_numbers("float_factor", most=1),
        quoted_at=pl.when(not is_candle, moments["day"].is_not_null()).then(time),
        **{f"_{column}": cells.read_text(column) for column in TOKEN_ID_COLUMNS if column in cells},
    )
    if "other_market_cap" in cells:
        rows = _fill_early_market_caps(rows, cells)
    if "opening_price" in cells:
        rows = _close_by_next_opening(rows, cells.read_money("opening_price"))
    # Such a history has a row for each day, also long before the token's first price.
    needed = ["price"] * cells.plan.layout.blank_is_unknown
    return rows.drop_nulls(["as_of_date", "symbol", *needed])


def _fill_early_market_caps(rows: pl.DataFrame, cells: Cells) -> pl.DataFrame:
    """Fill blank market caps from `other_market_cap`, only before a token's first proper one.

    The filled rows are counted in a note.
    """
    day, cap = pl.col("as_of_date"), pl.col("market_cap")
    is_early = (day < day.filter(cap.is_not_null()).min().over("symbol")).fill_null(True)
    other = pl.when(is_early).then(cells.read_money("other_market_cap", limits.NUMBER))
    filled = rows.with_columns(market_cap=pl.coalesce(cap, other))
    is_filled = filled["market_cap"].is_not_null() & rows["market_cap"].is_null()
    symbols = rows["symbol"].filter(is_filled).drop_nulls().unique().sort()
    cells.tally(
        f"market caps from {cells.plan.heading('other_market_cap')}, which may count more tokens "
        f"than others' do, for want of the usual one ({', '.join(symbols.head(10))})",
        is_filled,
    )
    return filled


def _close_by_next_opening(rows: pl.DataFrame, opening: pl.Series) -> pl.DataFrame:
    """Fill each missing price with the token's opening price of the next day."""
    key = ["as_of_date", "symbol"]
    closes = rows.select(pl.col("as_of_date").dt.offset_by("-1d"), "symbol", close=opening)
    closes = closes.filter(pl.col("close") > 0).unique(key)
    both = rows.join(closes, key, "left", maintain_order="left")
    return both.with_columns(price=pl.coalesce("price", "close")).drop("close")


def _read_fair_values(cells: Cells) -> pl.DataFrame:
    """Parse raw cells into typed fair values, without estimates or rows with no date or grade.

    A price of 0 becomes null, and a blank confidence score 100.
    """
    if "basis" in cells:
        is_estimate = cells.read_text("basis").str.to_lowercase() == "estimate"
        cells = leaving_out.drop_rows(cells, {"being estimates": is_estimate})
    value, confidence = (
        cells.read_money("fair_value"),
        cells.read_numbers("confidence_score", most=100),
    )
    if "confidence_score" in cells:
        cells.tally("blank confidence scores read as 100", confidence.is_null() & (value > 0))
        if (confidence <= 1).all() and (confidence % 1 > 0).any():
            cells.report.note(
                "fair_value: no confidence score is above 1, but the scale is 0 to 100."
            )
    rows = _read_atoms(
        cells,
        as_of_date=cells.read_dates("as_of_date", limits.LAST_PRICED_DAY)["day"],
        fair_value=pl.when(value > 0).then(value),
        confidence_score=confidence.fill_null(100.0),
    ).drop_nulls(["as_of_date", "grader", "grade"])
    if cells.plan.layout.blank_is_unknown:
        rows = rows.with_columns(pl.col("fair_value").is_null().alias(NO_FIGURE))
        cells.tally("left out for having no price", rows[NO_FIGURE])
    return rows


def _read_sales(cells: Cells) -> pl.DataFrame:
    """Parse raw cells into typed sales, without those that have no grade, no date or a price of 0.

    Lots, outliers and rows with an unsold status stay, marked `VOID`, to withdraw stored sales.
    """
    cells = leaving_out.drop_rows(cells, leaving_out.find_unsold(cells))
    rows = _read_atoms(
        cells,
        sold_on=cells.read_dates("sold_on", limits.LAST_PRICED_DAY)["day"],
        price=cells.read_money("price"),
        **{column: cells.read_text(column) for column in ("sale_id", "venue", "sale_type")},
        **{m: _read_listing_id(cells, m[1:]) for m in (LISTING, CERTIFICATE) if m[1:] in cells},
    )
    is_atom = rows["grade"].is_not_null() & rows["grader"].is_not_null()
    is_sale = leaving_out.apply_reasons(cells, is_atom, leaving_out.find_other_than_sales(cells))
    is_free = rows["price"].eq_missing(0)
    cells.tally("left out for a price of 0", is_sale & is_free)
    is_void = (is_atom | cells.read_text("qualifier").is_not_null()) & ~is_sale
    if is_void.any():
        rows = rows.with_columns(is_void.alias(VOID))
    return rows.filter((is_sale | is_void) & ~is_free).drop_nulls("sold_on")


def _read_listing_id(cells: Cells, column: str) -> pl.Series:
    """Read a column of listing or certificate ids, with null for placeholder text."""
    # eBay's addresses end in codes that differ with each visit.
    text = cells.read_text(column, most=10**5).str.replace(r"(/itm/[^?#]+).*", "${1}")
    return text.set(~text.str.contains(r"[1-9]|/.*/").fill_null(False), None)


def _read_populations(cells: Cells) -> pl.DataFrame:
    """Parse raw cells into counts of graded copies, dropping rows with no date or grade."""
    count = cells.read_numbers("population", whole=True, most=1e12)
    rows = _read_atoms(cells, as_of_date=cells.read_dates("as_of_date")["day"], population=count)
    return rows.drop_nulls(["as_of_date", "grader", "grade"])


def _read_atoms(cells: Cells, **columns: pl.Series | pl.Expr) -> pl.DataFrame:
    """Return every row's place, card (an id or a name), grader and grade, and these `columns`.

    A row that identifies no card is reported, and gets a null grade.
    """
    grades = read_grades(cells)
    if "printing_id" in cells:
        card = _read_printing_ids(cells)
        is_bad = card["printing_id"].is_null()
        is_bad &= card.get("source_printing_id", card["printing_id"]).is_null()
        if "set_name" in cells and "card_name" in cells:  # as `fair-value` writes them
            card |= {part: cells.read_text(part) for part in PARTS}
    else:
        card = read_names(cells, grades["finish"])
        is_bad = are_nameless(card, cells.raw.height)
        cells.require("card_number" if "card_number" in cells else "card_name", is_bad)
        if UNPIVOTED_FROM in cells:  # a blank under `Foil Price` is no sign of a foil
            is_bad |= grades["finish"].is_not_null() & cells.read_text(cells.plan.table).is_null()
    grade = grades["grade"].set(is_bad, None) if is_bad.any() else grades["grade"]
    if _CURRENCY in cells:
        columns["currency"] = pl.col(_CURRENCY)
    return cells.raw.select(SHEET, ROW, **card, grader=grades["grader"], grade=grade, **columns)


def _read_holdings(cells: Cells) -> pl.DataFrame:
    """Parse a collection's cells into typed rows, without those not owned or of no copies.

    A row with an invalid grade stays, with the reason in `grade_problem`.
    """
    reasons = leaving_out.find_by_status(cells) | leaving_out.find_by_filters(cells)
    cells = unpivot(leaving_out.drop_rows(cells, reasons))
    if cells.raw.schema.get("quantity") == pl.String:  # 2x
        bare = pl.col("quantity").str.replace(r"(?i)^[x×] ?(\d+)$|^(\d+) ?[x×]$", "${1}${2}")
        cells = cells.with_raw(cells.raw.with_columns(bare))
    quantity = cells.read_numbers("quantity", whole=True, most=1e9)
    added = cells.read_numbers("added_quantity", whole=True, most=1e9)
    if "playsets" in cells:
        added = added.fill_null(0) + 4 * cells.read_numbers(
            "playsets", whole=True, most=1e8
        ).fill_null(0)
    if "quantity" in cells and UNPIVOTED_FROM not in cells:
        cells.tally("blank quantities read as 1", quantity.is_null() & added.is_null())
    usual = 0 if UNPIVOTED_FROM in cells else 1
    bought = (quantity.fill_null(0) + added).fill_null(quantity).fill_null(usual)
    quantity = (bought - cells.read_numbers("sold_copies", whole=True, most=1e9).fill_null(0)).clip(
        0
    )
    rows = cells.raw.select(ROW, quantity=quantity).group_by(ROW).agg(pl.sum("quantity"))
    # A total is of the whole row, which may have become one for each finish.
    bought = cells.raw.select(ROW, bought=bought).select(pl.sum("bought").over(ROW)).to_series()
    cells.tally("left out for a quantity of 0", rows["quantity"] == 0)
    is_held = quantity > 0
    cells, quantity = cells.with_raw(cells.raw.filter(is_held)), quantity.filter(is_held)

    grades = read_grades(cells)
    cost = cells.read_money("cost").fill_null(
        cells.read_money("total_cost") / bought.filter(is_held)
    )
    written_grade = cells.read_text("grade").fill_null(cells.read_text("condition")).fill_null("")
    # A cell that is no id leaves its row to be matched by name.
    quiet = Cells(cells.plan, cells.raw, Report())
    return cells.raw.select(
        SHEET,
        ROW,
        **read_names(cells, grades["finish"]),
        **quiet.read_ids("printing_id", required=False),
        grader=grades["grader"].fill_null(cells.read_text("grader", upper=True)),
        grade=grades["grade"],
        quantity=quantity,
        cost=cost.replace(0, None) if cells.plan.layout.blank_is_unknown else cost,
        cost_currency=read_currencies(cells, "cost", "total_cost"),
        own_value=cells.read_money("own_value"),
        own_value_currency=read_own_value_currencies(cells),
        written_grade=pl.concat_str(
            written_grade, cells.read_text("qualifier"), separator=" ", ignore_nulls=True
        ),
        acquired_on=cells.read_dates("acquired_on", limits.LAST_PRICED_DAY, required=False)["day"],
        is_sealed=leaving_out.are_sealed(cells),
        grade_problem=pl.coalesce(
            grades["left_out"], written_grade + " " + grades["wrong"].str.replace(r"\. .*", "")
        ),
    )


_READERS: dict[str, Callable[[Cells], pl.DataFrame]] = {
    "printings": _read_printings,
    "aliases": _read_aliases,
    "tokens": _read_tokens,
    "quotes": _read_quotes,
    "population": _read_populations,
    "fair_value": _read_fair_values,
    "sales": _read_sales,
    "collection": _read_holdings,
}
