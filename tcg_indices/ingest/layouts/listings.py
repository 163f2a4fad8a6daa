"""Rows of sales that are not one sale of one card."""

import polars as pl

from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.layouts.headers import TITLE
from tcg_indices.ingest.readers.sheet import ROW, SHEET
from tcg_indices.ingest.report import Report

LISTING, CERTIFICATE = "_listing", "_certificate"
_INCOMPLETE = (
    r"(?i)(\b|_)(not?[ _-]?(paid|sold|met|sale|pay|bids?|complete)|non[ _-]?pay|unpaid|unsold|"
    r"incomplete|relist|cancel|refund|return|pending|awaiting|active|open|live|listed|for sale|"
    r"expired|withdrawn|fail|void|passed|disputed|fake|shill)|^(no?|false|f)$"
)
_LOT = (
    r"(?i)\b(lot of \w+|set of [2-9]|\d+[ -]cards? lot|lot x ?\d+|playset|(complete|full) set)\b|"
    r"(^|[\s(])(x[2-9]|[2-9]x)($|[\s)])"
)
#: A slab that sells again within so many days at the same price did not sell the first time.
_RELISTED_WITHIN = 7


def are_single_sales(cells: Cells, counted: pl.Series) -> pl.Series:
    """`counted` is false of the rows that are left out already."""
    others = {}
    if "status" in cells:
        others["not having completed"] = cells.text("status").str.contains(_INCOMPLETE)
    if "outlier" in cells:
        others["being marked as outliers"] = cells.text("outlier").str.contains(
            r"(?i)^(1(\.0)?|true|t|yes|y|x)$"
        )
    is_lot = cells.text("quantity").str.extract(r"(\d+)").cast(pl.Float64) > 1
    for column in {"card_name", TITLE} & set(cells.raw.columns):
        if cells.raw[column].unique().cast(pl.String).str.contains(_LOT).any():
            is_lot |= cells.text(column).str.contains(_LOT)
    others["being lots of several cards"] = is_lot
    for why, is_other in others.items():
        is_other = is_other.fill_null(False) & counted
        cells.group.report.tally(f"sales: left out for {why}", is_other.sum())
        counted = counted & ~is_other
    return counted


def marks(cells: Cells) -> dict[str, pl.Series]:
    """What tells one listing, and one slab, from another."""
    columns = {LISTING: "listing", CERTIFICATE: "certificate"}
    found = {
        mark: cells.text(column, most=10**5) for mark, column in columns.items() if column in cells
    }
    if LISTING in found:  # eBay's addresses end in codes that differ with each visit
        found[LISTING] = found[LISTING].str.replace(r"(/itm/[^?#]+).*", "${1}")
    return {
        mark: text.set(~text.str.contains(r"[1-9]|/.*/").fill_null(False), None)
        for mark, text in found.items()
    }


def without_repeats(sales: pl.DataFrame, report: Report) -> pl.DataFrame:
    """Of a listing that was recorded again and again, the first record stays."""
    if not {LISTING, CERTIFICATE} & set(sales.columns):
        return sales
    lacking = {m: pl.lit(None, pl.String) for m in (LISTING, CERTIFICATE) if m not in sales.columns}
    listing, slab, day = pl.col(LISTING), pl.col(CERTIFICATE), pl.col("sold_on")
    # An address that all sales of an atom share may be the card's own page.
    is_listing = listing.drop_nulls().n_unique().over(ATOM).max().over("set_id") > 1
    again = pl.struct(*ATOM, listing, slab, pl.when(slab.is_null()).then("price"))
    gap = day.diff().over(*ATOM, slab, "price").dt.total_days()
    is_repeat = (is_listing & listing.is_not_null() & ~again.is_first_distinct()) | (
        slab.is_not_null() & (gap <= _RELISTED_WITHIN) & (pl.col("price").is_not_null())
    )
    ordered = sales.with_columns(**lacking).sort(day, "price", SHEET, ROW)
    kept = ordered.filter(~is_repeat.fill_null(False))
    report.tally("sales: left out for repeating a listing", sales.height - kept.height)
    return kept.sort(SHEET, ROW).drop(LISTING, CERTIFICATE)
