"""Merges delivered rows into stored ones, and counts the differences. It touches no file."""

from collections.abc import Collection
from datetime import date

import polars as pl

from tcg_indices.domain.schemas import ATOM, CENSUS, SALES, Census

DAY_COLUMN = {
    "fair_value": "as_of_date",
    "population": "as_of_date",
    "sales": "sold_on",
    "quotes": "as_of_date",
}
VALUE_COLUMN = {
    "fair_value": "fair_value",
    "population": "population",
    "sales": "price",
    "quotes": "price",
}


def get_key(table: str) -> list[str]:
    """Return the columns that identify a row of a dated table: its day, and its atom or symbol."""
    return [DAY_COLUMN[table], *(["symbol"] if table == "quotes" else ATOM)]


def merge(
    table: str,
    stored: pl.DataFrame,
    delivered: pl.DataFrame,
    dropped: pl.Expr | None = None,
    absent: Collection[str] = (),
) -> pl.DataFrame:
    """Return the stored rows with the delivered ones merged in by key. A null value deletes.

    Stored rows that `dropped` selects go first. Overwritten rows keep their `absent` columns.
    """
    key, remaining = (
        ["set_id", *get_key(table)],
        stored if dropped is None else stored.filter(~dropped),
    )
    order = ["set_id", *SALES] if table == "sales" else key
    if stored.is_empty():
        return delivered.drop_nulls(VALUE_COLUMN[table]).sort(
            order if table == "sales" else DAY_COLUMN[table]
        )
    if table == "quotes":
        delivered = _drop_farther_quotes(remaining, delivered, key)
    remaining = (
        _keep_other_sales(remaining, delivered, key)
        if table == "sales"
        else remaining.join(delivered, key, "anti")
    )
    delivered = delivered.drop_nulls(VALUE_COLUMN[table])
    if table != "sales":
        return pl.concat([remaining, fill_from_stored(delivered, stored, key, absent)]).sort(key)
    if absent and remaining.height < stored.height:
        overwritten = stored.join(remaining, stored.columns, "anti", nulls_equal=True)
        delivered = _fill_sales_from_stored(delivered, overwritten, key, absent)
    return pl.concat([remaining, delivered]).sort(order)


def fill_from_stored(
    delivered: pl.DataFrame, stored: pl.DataFrame, key: list[str], absent: Collection[str]
) -> pl.DataFrame:
    """Fill the `absent` columns of delivered rows from the stored rows with the same key."""
    if not (absent and stored.height):
        return delivered
    return delivered.update(stored.select(*key, *absent), key, include_nulls=True)


def _fill_sales_from_stored(
    delivered: pl.DataFrame, stored: pl.DataFrame, key: list[str], absent: Collection[str]
) -> pl.DataFrame:
    """Fill the `absent` columns of each delivered sale from the stored sale that it overwrites.

    That is the one with its id, or else the most alike of its day and atom.
    """
    given = [column for column in delivered.columns if column not in absent]
    filled = []
    for same in (["sale_id", "set_id"], given, [*key, "price"], key):
        if same[0] == "sale_id" and "sale_id" in absent:
            continue
        on = [*same, "copy"]
        copy = pl.when(pl.col(same[0]).is_not_null()).then(pl.int_range(pl.len()).over(same))
        new = delivered.sort(given).with_columns(copy=copy.fill_null(-1))
        old = stored.sort(*given, *sorted(absent)).with_columns(copy=copy.fill_null(-2))
        paired = new.drop(absent).join(old.select(*on, *absent), on, nulls_equal=True)
        filled.append(paired.select(delivered.columns))
        delivered = new.join(old, on, "anti", nulls_equal=True).drop("copy")
        stored = old.join(new, on, "anti", nulls_equal=True).drop("copy")
    return pl.concat([*filled, delivered])


def _keep_other_sales(
    stored: pl.DataFrame, delivered: pl.DataFrame, key: list[str]
) -> pl.DataFrame:
    """Return the stored sales that no delivered one replaces.

    Two sales with ids replace each other by id, and any others by day and atom.
    """
    anonymous = pl.col("sale_id").is_null()
    with_id = stored.filter(~anonymous).join(delivered, ["set_id", "sale_id"], "anti")
    return pl.concat(
        [
            stored.filter(anonymous).join(delivered, key, "anti"),
            with_id.join(delivered.filter(anonymous), key, "anti"),
        ]
    )


def _drop_farther_quotes(
    stored: pl.DataFrame, delivered: pl.DataFrame, key: list[str]
) -> pl.DataFrame:
    """Drop the delivered quotes that are farther from 12:00 UTC than the stored ones."""

    def distance(column: str) -> pl.Expr:
        return (pl.col(column) - pl.col("as_of_date").dt.combine(pl.time(12))).abs()

    farther = (distance("quoted_at") > distance("stored_at")) & pl.col("price").is_not_null()
    return (
        delivered.join(stored.select(*key, stored_at="quoted_at"), key, "left")
        .filter(~farther.fill_null(False))
        .drop("stored_at")
    )


def find_differences(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Return the rows that one frame has more often than the other.

    `gained` says how many more copies `new` has, and is negative if it has fewer.
    """
    signed = pl.concat([old.with_columns(gained=-1), new.with_columns(gained=1)])
    if old.is_empty() or new.is_empty():
        return signed
    return signed.group_by(old.columns).agg(pl.sum("gained")).filter(pl.col("gained") != 0)


def count_differences(difference: pl.DataFrame, key: list[str]) -> dict[str, int]:
    """Count the differing rows that `came` and `went`, and the pairs that are one `changed` key."""
    came, went = pl.col("gained").clip(0).sum(), -pl.col("gained").clip(None, 0).sum()
    counts: dict[str, int] = difference.select(came=came, went=went).row(0, named=True)
    if counts["came"] and counts["went"]:
        same: list[str | pl.Expr] = list(key)
        if "sale_id" in difference:
            by_id = pl.col("sale_id").is_not_null() & pl.col("sale_id").is_duplicated()
            same = [pl.when(~by_id).then(pl.col(key)), pl.when(by_id).then("sale_id")]
        pairs = difference.group_by(same).agg(pairs=pl.min_horizontal(came, went))
        counts["changed"] = int(pairs["pairs"].sum())
    return counts


def find_population_changes(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Return each atom whose population has changed, with the first day that it affects."""
    atoms = find_differences(old, new).select(ATOM).unique()
    day = pl.col("as_of_date")

    def reading(name: str) -> pl.Expr:
        """Carry each atom's population forward and its first one back, or give 0 if it has none."""
        return pl.col(name).forward_fill().backward_fill().over("set_id", *ATOM).fill_null(0)

    return (
        old.join(new, ["set_id", "as_of_date", *ATOM], "full", coalesce=True, suffix="_new")
        .join(atoms, ATOM, "semi")
        .sort(day)
        # An atom's first snapshot reaches back.
        .with_columns(pl.when(day > day.min().over(ATOM)).then(day).otherwise(date.min))
        .filter(reading("population") != reading("population_new"))
        .group_by("set_id", *ATOM)
        .agg(day.min())
    )


def count_by_atom(table: str, changed: pl.DataFrame) -> Census:
    """Count changed rows by atom, each `gained` times, as census rows with the first priced day."""
    day = pl.lit(None, pl.Date) if table == "population" else pl.col(DAY_COLUMN[table]).min()
    counted = changed.group_by(ATOM).agg(
        pl.sum("gained").cast(pl.Int64).alias(table), first_priced=day
    )
    if table == "sales":
        # A half-grade sale is evidence for the whole grade below it.
        whole = counted.select(*ATOM, "first_priced").with_columns(pl.col("grade").floor())
        counted = pl.concat([counted, whole], how="diagonal")
    return counted.match_to_schema(CENSUS, missing_columns="insert")
