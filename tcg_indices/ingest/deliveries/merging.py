"""How delivered rows meet stored ones. Frames in, frames out."""

from datetime import date

import polars as pl

from tcg_indices.domain.schemas import ATOM

DAY = {
    "fair_value": "as_of_date",
    "population": "as_of_date",
    "sales": "sold_on",
    "quotes": "as_of_date",
}
VALUE = {
    "fair_value": "fair_value",
    "population": "population",
    "sales": "price",
    "quotes": "price",
}


def merged(table: str, stored: pl.DataFrame, delivered: pl.DataFrame) -> pl.DataFrame:
    """A new key is added, a known key is overwritten, and a blank value withdraws."""
    key = [DAY[table], *(["symbol"] if table == "quotes" else ATOM)]
    if table == "quotes":
        delivered = _nearest_noon(stored, delivered, key)
    kept = (
        _sales_kept(stored, delivered, key)
        if table == "sales"
        else stored.join(delivered, key, "anti")
    )
    rows = pl.concat([kept, delivered.drop_nulls(VALUE[table])])
    return rows.sort(rows.columns if table == "sales" else key)


def _sales_kept(stored: pl.DataFrame, delivered: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    """Two sales that both have an id are the same only by id. Otherwise day and atom decide."""
    anonymous = pl.col("sale_id").is_null()
    with_id = stored.filter(~anonymous).join(delivered, "sale_id", "anti")
    return pl.concat(
        [
            stored.filter(anonymous).join(delivered, key, "anti"),
            with_id.join(delivered.filter(anonymous), key, "anti"),
        ]
    )


def _nearest_noon(stored: pl.DataFrame, delivered: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    def distance(column: str) -> pl.Expr:
        return (pl.col(column) - pl.col("as_of_date").dt.combine(pl.time(12))).abs()

    farther = (distance("quoted_at") > distance("stored_at")) & pl.col("price").is_not_null()
    return (
        delivered.join(stored.select(*key, stored_at="quoted_at"), key, "left")
        .filter(~farther.fill_null(False))
        .drop("stored_at")
    )


def differing(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Rows that one has more often than the other. `gained` is negative for those that went."""
    signed = pl.concat([old.with_columns(gained=-1), new.with_columns(gained=1)])
    if old.is_empty() or new.is_empty():
        return signed
    return signed.group_by(old.columns).agg(pl.sum("gained")).filter(pl.col("gained") != 0)


def population_differences(old: pl.DataFrame, new: pl.DataFrame) -> pl.DataFrame:
    """Each atom whose population now reads otherwise, with the first day on which it does."""
    atoms = differing(old, new).select(ATOM).unique()
    day = pl.col("as_of_date")

    def reading(name: str) -> pl.Expr:
        return pl.col(name).forward_fill().backward_fill().over(ATOM).fill_null(0)

    return (
        old.join(new, ["as_of_date", *ATOM], "full", coalesce=True, suffix="_new")
        .join(atoms, ATOM, "semi")
        .sort(day)
        # An atom's first snapshot reaches back.
        .with_columns(pl.when(day > day.min().over(ATOM)).then(day).otherwise(date.min))
        .filter(reading("population") != reading("population_new"))
        .group_by(ATOM)
        .agg(day.min())
    )


def merged_tokens(stored: pl.DataFrame, delivered: pl.DataFrame) -> pl.DataFrame:
    """What is delivered wins, what it leaves out stays, and a new symbol gets the next id."""
    rows = pl.concat([stored, delivered.sort("symbol")], how="diagonal")
    return (
        rows.group_by("symbol", maintain_order=True)
        .agg(pl.all().drop_nulls().last())
        .with_columns(pl.col("quoted").fill_null(False), token_id=pl.int_range(1, pl.len() + 1))
    )
