"""Finds the rows that are no single card, no single sale, or not owned."""

from collections.abc import Mapping

import polars as pl

from tcg_indices.ingest.applying.cells import Cells
from tcg_indices.ingest.plan import STATUS, STATUSES, TITLE

_SEALED = (
    r"(?i)^[^#]*(\b(booster$|blister|elite trainer)\b|\bbooster (pack|box|bundle)|"
    r"\b(pack|box|deck|tin|bundle|case|kit|display|collection|set)\s*([\[(][^#]*)?$)[^#]*$"
)
#: For sheets that need not list packs and boxes, and in which real cards may have no number.
_PLAINLY_SEALED = (
    r"(?i)^[^#]*\b(booster (box|pack|bundle)|(elite trainer|hobby|blaster) box|blister)\b[^#]*$"
)
_LOT = (
    r"(?i)\b(lot of \w+|set of [2-9]|\d+[ -]cards? lot|lot x ?\d+|playset|(complete|full) set)\b|"
    r"(^|[\s(])(x[2-9]|[2-9]x)($|[\s)])"
)
_UNSOLD = r"(?i)^(unsold|not sold|did not sell|no sale|pass(ed)?|withdrawn|bought in)$"


def apply_reasons(cells: Cells, is_kept: pl.Series, reasons: Mapping[str, pl.Series]) -> pl.Series:
    """Return `is_kept` less the rows that any reason marks, and count those by reason in notes."""
    for why, is_out in reasons.items():
        is_out = is_out.fill_null(False) & is_kept
        cells.tally(f"left out for {why}", is_out)
        is_kept = is_kept & ~is_out
    return is_kept


def drop_rows(cells: Cells, reasons: Mapping[str, pl.Series]) -> Cells:
    """Return the cells without the rows that any reason marks, and count those for the report."""
    is_kept = apply_reasons(cells, pl.repeat(True, cells.raw.height, eager=True), reasons)
    return cells if is_kept.all() else cells.with_raw(cells.raw.filter(is_kept))


def find_by_filters(cells: Cells) -> dict[str, pl.Series]:
    """Return, by reason, a mask of the rows that each of the layout's filters leaves out."""
    rules = [rule for rule in cells.plan.layout.left_out if rule.column in cells]
    return {rule.why: cells.read_text(rule.column).str.contains(rule.matches) for rule in rules}


def find_other_goods(cells: Cells) -> dict[str, pl.Series]:
    """Return, by reason, masks of sealed products, totals and rows that the layout filters out."""
    reasons = {"being sealed product": are_sealed(cells)} if "card_name" in cells else {}
    if cells.plan.table == "population" and "card_name" in cells:
        reasons["being a row of totals"] = _match(
            cells, "card_name", r"(?i)^total( population)?:?$"
        )
    return reasons | find_by_filters(cells)


def are_sealed(cells: Cells) -> pl.Series:
    """Mark packs and boxes, by their name and their lack of a number."""
    pattern = _SEALED if cells.plan.layout.lists_sealed else _PLAINLY_SEALED
    if not (is_named := _match(cells, "card_name", pattern)).any():
        return is_named
    return (
        is_named
        & cells.read_text("card_number").is_null()
        & cells.read_text("printing_id").is_null()
    )


def find_by_status(cells: Cells) -> dict[str, pl.Series]:
    """Return, by reason, masks of the rows whose status leaves them out, such as unsold."""
    columns = [column for column in cells.raw.columns if column.startswith(STATUS)]
    return {
        why: cells.raw.select(pl.any_horizontal(pl.col(columns) == status)).to_series()
        for status, why in STATUSES[cells.plan.table].items()
        if why and columns
    }


def find_unsold(cells: Cells) -> dict[str, pl.Series]:
    """Return, by reason, a mask of the rows with `unsold` for a price, or no price and no day."""
    is_unsold = pl.repeat(False, cells.raw.height, eager=True)
    if cells.raw.schema.get("price") == pl.String:
        is_unsold = cells.raw["price"].str.contains(_UNSOLD).fill_null(False)
    if "price" in cells and "sold_on" in cells:
        is_unsold |= cells.raw["price"].is_null() & cells.raw["sold_on"].is_null()
    return {STATUSES["sales"]["unsold"]: is_unsold}


def find_other_than_sales(cells: Cells) -> dict[str, pl.Series]:
    """Return, by reason, masks of the rows that are no completed sale of a single card.

    Those are unsold rows, marked outliers, rows of no copies, auctions with no bid, and lots.
    """
    reasons = find_by_status(cells)
    if "outlier" in cells:
        reasons["being marked as outliers"] = _match(
            cells, "outlier", r"(?i)^(1(\.0)?|true|t|yes|y|x)$"
        )
    is_lot = _match(cells, "card_name", _LOT) | _match(cells, TITLE, _LOT)
    if "quantity" in cells:
        copies = cells.read_text("quantity").str.extract(r"([0-9]+)").cast(pl.Float64)
        reasons["being of no copies"] = copies == 0
        is_lot |= copies > 1
    is_lot |= _match(cells, "playsets", r"(?i)^([1-9]\d*(\.0)?|true|t|yes|y|x)$")
    if "bids" in cells:
        reasons["being auctions with no bid"] = _find_auctions_without_bids(cells)
    return reasons | {"being lots of several cards": is_lot}


def _find_auctions_without_bids(cells: Cells) -> pl.Series:
    """Mark the auctions with 0 bids, unless the sheet has a status column to say what sold.

    If it has no `sale_type` either, mark none, and count the rows with 0 bids in a warning.
    """
    has_none = _match(cells, "bids", r"(?i)^(0(\.0)?|no)( bids?)?$")
    if any(column.startswith(STATUS) for column in cells.raw.columns):
        return has_none & False
    if "sale_type" not in cells:
        cells.tally(
            "Warning: rows with 0 bids, read as sales at a fixed price. If they did not sell, add "
            'sale_type = "Auction" under [source.defaults]. Rows',
            has_none,
        )
    is_auction = _match(cells, "sale_type", "(?i)au[ck]tion")
    return has_none & is_auction & ~_match(cells, "sale_type", r"(?i)buy|\bbin\b|offer|fixed")


def _match(cells: Cells, column: str, pattern: str) -> pl.Series:
    """Mark the rows whose cell in `column` matches the pattern, or none if it is missing."""
    if column in cells:
        distinct = cells.raw[column].unique().cast(pl.String).str.strip_chars()
        if distinct.str.contains(pattern).any():
            return cells.read_text(column).str.contains(pattern).fill_null(False)
    return pl.repeat(False, cells.raw.height, eager=True)
