"""Keeps a delivery from losing sales by surprise.

A sale with no id has only its day and atom for a key, so it takes the place of all stored sales
there. That is right for a day that is sent again, and wrong for one late sale.
"""

from collections.abc import Collection, Iterator

import polars as pl

from tcg_indices.domain.atoms import display_name
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.schemas import ATOM, SALES
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.tables.merging import fill_from_stored
from tcg_indices.ingest.source import Source

_DAY_AND_ATOM, _ID = ["sold_on", *ATOM], ["set_id", "sale_id"]
_HAS_ID, _IS_BLANK = pl.col("sale_id").is_not_null(), pl.col("price").is_null()


def append(stored: pl.DataFrame, delivered: pl.DataFrame, absent: Collection[str]) -> pl.DataFrame:
    """Return the stored sales and the delivered ones that are not among them.

    Two sales with ids are the same only by id. Otherwise they pair off, one to one, where all
    else that was delivered is equal. A blank price withdraws, as in any merge.
    """
    alike = [column for column in SALES if column not in ("sale_id", *absent)]
    remaining = stored.join(delivered, _ID, "anti").join(
        delivered.filter(_IS_BLANK, ~_HAS_ID), _DAY_AND_ATOM, "anti"
    )
    with_id = fill_from_stored(delivered.filter(~_IS_BLANK, _HAS_ID), stored, _ID, absent)
    without_id = delivered.filter(~_IS_BLANK, ~_HAS_ID)

    def number(*parts: pl.DataFrame) -> pl.DataFrame:
        """Join the frames, and number as `copy` the sales that are alike."""
        return pl.concat(parts).with_columns(copy=pl.int_range(pl.len()).over(alike))

    def drop_paired(rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
        """Drop the numbered rows that have an equal among the others."""
        return rows.join(others, [*alike, "copy"], "anti", nulls_equal=True).drop("copy")

    # A stored sale that comes again with an id gives way to it, unless it also comes without one.
    newly_named = number(without_id, with_id.join(stored, _ID, "anti")).filter(_HAS_ID)
    parts = [
        remaining.filter(_HAS_ID),
        drop_paired(number(remaining.filter(~_HAS_ID)), newly_named),
        with_id,
        drop_paired(number(without_id), number(remaining)),
    ]
    return pl.concat(parts).sort("set_id", *SALES)


def find_displaced(old: pl.DataFrame, new: pl.DataFrame, given: pl.DataFrame) -> pl.DataFrame:
    """Count the sales `before`, `after` and in `common` on each atom's day that loses some.

    Sales are told apart by price. One that is changed by its id or withdrawn by a blank is no loss.
    """
    days = given.join(given.filter(_IS_BLANK, ~_HAS_ID), _DAY_AND_ATOM, "anti")
    both = pl.concat(
        [
            old.join(given, _ID, "anti").with_columns(before=1, after=0),
            new.with_columns(before=0, after=1),
        ]
    )
    return (
        both.join(days, _DAY_AND_ATOM, "semi")
        .group_by(*_DAY_AND_ATOM, "price")
        .agg(pl.sum("before", "after"))
        .group_by(_DAY_AND_ATOM)
        .agg(pl.sum("before", "after"), common=pl.min_horizontal("before", "after").sum())
        .filter(pl.col("common") < pl.col("before"))
    )


def refuse_or_warn_of_losses(draft: Draft, source: Source) -> None:
    """Raise if delivered sales replace all those of an atom's day by fewer, at other prices.

    If they replace stored sales in any other way, add a warning to the draft's notes.
    """
    if not any(days.height for days in draft.displaced_sales):
        return
    days = pl.concat(draft.displaced_sales).sort(_DAY_AND_ATOM)
    before, after, common = pl.col("before"), pl.col("after"), pl.col("common")
    if (emptied := days.filter(common == 0, after < before)).height:
        files = source.files.get("sales", [])
        more = f" So would {emptied.height - 1:,} more." if emptied.height > 1 else ""
        raise InputError(
            f"{files[0] if len(files) == 1 else 'sales'}: {_name_day(draft, emptied)} would lose "
            f"all {emptied['before'][0]:,} of its stored sales, for {emptied['after'][0]:,} at "
            f"other prices.{more} Sales with no `sale_id` take the place of those of their day and "
            "card. If these are late sales, run with --append to add them. If the source holds all "
            "of its sets' sales, run with --replace."
        )
    lost, gained = days.select((before - common).sum(), (after - common).sum()).row(0)
    draft.notes.append(
        f"Warning: this delivery replaces {lost:,} stored sale{'s' * (lost != 1)} by "
        f"{gained or 'no'} other{'s' * (gained != 1)}, first of {_name_day(draft, days)}. Sales "
        "with no `sale_id` take the place of those of their day and card. To add them instead, run "
        "`tcg-indices undo`, and deliver them with --append."
    )


def describe_repeats(draft: Draft) -> Iterator[str]:
    """Yield a note of how many sales were not appended because the home has them, if any."""
    counts = draft.counts.get("sales")
    if counts and (repeats := counts["given"] - counts["came"]) > 0:
        yield (
            f"sales: {repeats:,} not added, since the same sales are stored. If they are further "
            "copies at the same price, deliver them in one source with the first."
        )


def _name_day(draft: Draft, days: pl.DataFrame) -> str:
    """Name the card, grade and date of the first of these rows."""
    first = days.head(1).join(draft.printings, "printing_id")
    return str(
        first.select(pl.format("{} ({}) on {}", display_name(), "set_name", "sold_on")).item()
    )
