"""Warns of a column that is not read, where it tells two cards' prices apart."""

import polars as pl

from tcg_indices.domain.schemas import ATOM
from tcg_indices.ingest import limits
from tcg_indices.ingest.assembling.unique_rows import Describe, may_repeat
from tcg_indices.ingest.opening.sheet import ROW, SHEET, flatten_to_text
from tcg_indices.ingest.plan import FINISH, ReadPlan
from tcg_indices.ingest.report import Report, quote, suggest_settings

_MOST_COLUMNS = 40
_MOST_VALUES = 200
#: How far apart two values' prices must lie, and in what share of the atoms that have both.
_APART, _SHARE = 1.5, 0.25
#: Values that follow each other after a longer gap mark periods, and prices move over time.
_LONGEST_GAP = 31


def warn_of_splits(
    plan: ReadPlan, rows: pl.DataFrame, describe_card: Describe, report: Report
) -> None:
    """Warn where an ignored column's values go with very different prices of one atom.

    It looks at the first few ignored columns that have few values, in sales and fair values of no
    known layout. It adds advice if such a column explains conflicting fair values of one day.
    """
    unread = dict(list(plan.ignored.items())[:_MOST_COLUMNS])
    if not unread or plan.layout.rank or not plan.first.numbered or plan.table == "population":
        return
    day, price = ("sold_on", "price") if plan.table == "sales" else ("as_of_date", "fair_value")
    prices = rows.select(SHEET, ROW, *ATOM, day=day, price=price)
    clashes = plan.table == "fair_value" and _has_conflicting_prices(prices)
    cells = _read_first_cells(plan, list(unread))
    for at, heading in unread.items():
        if str(at) in cells and 1 < cells[str(at)].n_unique() <= _MOST_VALUES:
            values = cells.select(SHEET, ROW, value=pl.col(str(at)).fill_null(""))
            rows = prices.join(values, [SHEET, ROW])
            if split := _find_widest_split(rows):
                low, high = split
                report.note(
                    f"Warning: {plan.first.label}, column {heading} is ignored, but it splits the "
                    f"prices of {describe_card(low['printing_id'])}: {low['price']:,.2f} with "
                    f"{quote(low['value'] or None)} and {high['price']:,.2f} with "
                    f"{quote(high['value'] or None)}. If these are two cards, "
                    + _suggest_fix(plan, heading)
                )
            explains_clashes = clashes and not _has_conflicting_prices(rows, "value")
            if explains_clashes and rows["value"].str.contains(r"^[^\d$€£]").any():
                finding = f"{plan.first.label}: those rows differ in {heading}, which is ignored."
                report.advise(f"{finding} If they are two cards, {_suggest_fix(plan, heading)}")


def _read_first_cells(plan: ReadPlan, positions: list[int]) -> pl.DataFrame:
    """Read about 250,000 rows of the plan's columns at these positions as text, ignoring errors."""
    frames = [pl.DataFrame()]
    for number, sheet in plan.sheets.items():
        with Report().gathering():
            for batch in sheet.batches({str(at): at for at in positions}):
                frames.append(
                    flatten_to_text(batch).with_columns(pl.lit(number, pl.UInt32).alias(SHEET))
                )
                if sum(map(len, frames)) >= limits.BATCH_ROWS // 4:
                    return pl.concat(frames, how="diagonal")
    return pl.concat(frames, how="diagonal")


def _has_conflicting_prices(prices: pl.DataFrame, *more: str) -> bool:
    """Return whether an atom has two prices on a day that the columns `more` do not tell apart."""
    key = ["day", *ATOM, *more]
    return may_repeat(prices, key) and may_repeat(prices.unique([*key, "price"]), key)


def _find_widest_split(rows: pl.DataFrame) -> tuple[dict[str, object], dict[str, object]] | None:
    """Return the cheapest and the dearest `value` of the atom whose prices differ most by it.

    Return None unless a quarter of the atoms with several values differ by a factor of 1.5.
    """
    atom, price = ATOM, pl.col("price")
    values = (
        rows.filter(price > 0)
        .group_by(*atom, "value")
        .agg(
            price.median(),
            low=price.quantile(0.25, "lower"),
            high=price.quantile(0.75, "higher"),
            first=pl.min("day"),
            last=pl.max("day"),
            rows=pl.len(),
        )
        .filter(pl.col("rows") > 1)
        .sort("price", "value")
    )
    ends = pl.struct("value", "price", "low", "high", "first", "last")
    pairs = values.group_by(atom).agg(a=ends.first(), b=ends.last(), values=pl.len())
    pairs = pairs.filter(pl.col("values") > 1)
    a, b = pl.col("a").struct, pl.col("b").struct
    gap = pl.max_horizontal(a["first"] - b["last"], b["first"] - a["last"]).dt.total_days()
    apart = pairs.with_columns(ratio=b["price"] / a["price"]).filter(
        pl.col("ratio") >= _APART, a["high"] < b["low"], gap <= _LONGEST_GAP
    )
    if apart.is_empty() or apart.height < _SHARE * pairs.height:
        return None
    worst = apart.sort("ratio", *ATOM).row(-1, named=True)
    return worst["a"] | {"printing_id": worst["printing_id"]}, worst["b"]


def _suggest_fix(plan: ReadPlan, heading: str) -> str:
    """Return advice on how to keep apart the cards that an ignored column distinguishes."""
    if "printing_id" in plan.columns and "card_name" not in plan.columns:
        return "give each its own printing_id."
    variants = [plan.heading(c) for c in plan.columns if c == "variant" or c.startswith(FINISH)]
    lines = {"variant": [*variants, heading] if variants else heading}
    return suggest_settings(f"source.columns.{plan.table}", lines)
