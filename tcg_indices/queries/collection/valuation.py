"""Each row of a collection with its value, range and gain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Annotated

import polars as pl

from tcg_indices.domain.atoms import CONDITIONS, RAW, grade_label
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.money import format_money
from tcg_indices.domain.names import labels
from tcg_indices.domain.schemas import ATOM, FairValues, Schema
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.collection import read_collection
from tcg_indices.ingest.identity.name_keys import PARTS
from tcg_indices.queries.cards import card_details, card_values
from tcg_indices.queries.collection.history import History, add_index_levels, compute_daily_levels
from tcg_indices.queries.collection.one_currency import Exchange
from tcg_indices.queries.collection.row_values import add_fair_values
from tcg_indices.queries.indices import index_details
from tcg_indices.queries.reader import Reader, Row

VALUED_ROWS = Schema(
    {
        "printing_id": pl.Int64(),
        **dict.fromkeys([*PARTS, "grader"], pl.String()),
        "grade": pl.Float64(),
        "quantity": pl.Int64(),
        **dict.fromkeys(["fair_value", "low", "high"], pl.Float64()),
        "as_of_date": pl.Date(),
        "basis": pl.String(),
        **dict.fromkeys(["value", "cost", "gain", "total_cost"], pl.Float64()),
        "acquired_on": pl.Date(),
        "confidence_score": pl.Float64(),
        "likely": pl.List(pl.Int64),
        "source_printing_id": pl.String(),
        "own_value": pl.Float64(),
        "is_old": pl.Boolean(),
    }
)
ValuedRows = Annotated[pl.DataFrame, VALUED_ROWS]
#: The basis of a row that its owner has given a value.
OWN = "own"
#: How many printings' daily values are in memory at a time.
_PRINTINGS_AT_ONCE = 250


@dataclass(frozen=True)
class Valuation:
    """What each row of a collection is worth on a day."""

    on: date
    #: In the file's order. `cost` is of one copy, and `likely` holds printing ids.
    #: A value `is_old` if it is from before the day valued, or before the cards' last priced day.
    rows: ValuedRows
    #: The same rows as a collection file, with each amount in its own currency.
    holdings: pl.DataFrame
    #: The printings that `likely` names, each with its `label`.
    likely: dict[int, Row]
    notes: list[str]
    currency: str | None
    exchange: Exchange
    simulated: bool

    @property
    def table(self) -> pl.DataFrame:
        """The rows for export, with the ids in `likely` joined into one text."""
        ids = pl.col("likely").cast(pl.List(pl.String)).list.join(" ").replace("", None)
        return self.rows.with_columns(likely=ids)

    @property
    def totals(self) -> Row:
        """The sums and counts of the rows, and of those that are old, estimated or own.

        `cost` and `gain` are of the rows that have both a cost and a value.
        """
        value, gain, quantity = pl.col("value"), pl.col("gain"), pl.col("quantity")
        is_estimate, is_own = pl.col("basis") == "estimate", pl.col("basis") == OWN

        def total(amount: pl.Expr) -> pl.Expr:
            return pl.when(amount.count() > 0).then(amount.sum().round(2))

        def bound(name: str) -> pl.Expr:
            amounts = pl.coalesce(name, "fair_value") * quantity
            return pl.when(pl.col(name).count() > 0).then(total(amounts))

        return self.rows.select(
            rows=pl.len(),
            valued=value.count(),
            unvalued=value.null_count(),
            estimated=is_estimate.sum(),
            estimated_value=value.filter(is_estimate).sum().round(2),
            own=is_own.sum(),
            own_value=value.filter(is_own).sum().round(2),
            old=pl.sum("is_old"),
            old_value=value.filter("is_old").sum().round(2),
            oldest=pl.col("as_of_date").filter("is_old").min(),
            copies=quantity.filter(value.is_not_null()).sum(),
            value=total(value),
            low=bound("low"),
            high=bound("high"),
            costed=gain.count(),
            cost=total(pl.col("total_cost").filter(gain.is_not_null())),
            gain=total(gain),
        ).row(0, named=True)

    def describe_doubts(self) -> list[str]:
        """Return a sentence each on how much of the total is old, estimated or the owner's value.

        A kind that makes up none of the total is left out.
        """
        totals = self.totals
        kinds = {
            "old": f"old values, the oldest from {totals['oldest']}",
            "estimated": "estimates",
            "own": "the owner's own values",
        }
        return [
            f"{format_money(part, self.currency)} of the total ({part / totals['value']:.0%}) "
            f"rests on {what}."
            for kind, what in kinds.items()
            if (part := totals[f"{kind}_value"])
        ]


def value_collection(
    reader: Reader,
    collection: Path | pl.DataFrame,
    on: date | None = None,
    most_rows: int | None = None,
    options: SourceOptions | None = None,
    currency: str | None = None,
) -> Valuation:
    """Value a collection's rows at their latest fair values as of `on`, or the last computed day.

    The file is read by `options` and amounts are in `currency`, each by default the home's. Raises
    InputError if the home has no cards or the file cannot be read.
    """
    known = reader.inputs.known_printings
    if known is None:
        raise InputError("This home has no cards to value a collection by.")
    on = on or reader.horizon
    options = options or reader.inputs.manifest.settings.source
    names = reader.inputs.table("names")
    read = read_collection(collection, known, options, most_rows=most_rows, known_names=names)
    exchange, assumptions = Exchange.choose(reader, read.rows, currency)
    held, conversions = exchange.convert_holdings(read.rows, on)
    rows = add_fair_values(reader, held, on)
    catalogue = card_details.read_printings(
        reader, pl.concat([rows["printing_id"], rows["likely"].explode()])
    )
    rows = _add_amounts(rows, exchange.find_factors(pl.Series([on])).item())
    last_priced = min(on, reader.horizon, reader.inputs.manifest.card_horizon)
    rows = rows.with_columns(is_old=(pl.col("as_of_date") < last_priced).fill_null(False))
    rows = rows.join(catalogue, "printing_id", "left", suffix="_listed", maintain_order="left")
    rows = rows.with_columns(pl.coalesce(f"{part}_listed", part).alias(part) for part in PARTS)
    likely = catalogue.filter(pl.col("printing_id").is_in(rows["likely"].explode().implode()))
    likely = likely.with_columns(label=labels.full_label())
    notes = [*read.notes, *assumptions, *conversions]
    if later := rows.filter(pl.col("acquired_on") > on).drop_nulls("value").height:
        notes.append(f"Rows acquired after {on}: {later:,}. They are valued, but have no history.")
    return Valuation(
        on,
        rows.select(VALUED_ROWS.names()),
        _write_holdings(read.rows),
        {row["printing_id"]: row for row in likely.to_dicts()},
        notes,
        exchange.target if currency else reader.currency,
        exchange,
        reader.simulated,
    )


def _add_amounts(rows: pl.DataFrame, exchange_rate: float) -> pl.DataFrame:
    """Add each row's `value`, `total_cost` and `gain`. An own value replaces the fair value."""
    own, quantity = pl.col("own_value"), pl.col("quantity")
    if exchange_rate != 1:
        rows = rows.with_columns((pl.col("fair_value", "low", "high") * exchange_rate).round(4))
    rows = rows.with_columns(
        pl.when(own.is_null()).then(pl.col("low", "high", "as_of_date", "confidence_score")),
        fair_value=pl.coalesce(own, "fair_value"),
        basis=pl.when(own.is_not_null())
        .then(pl.lit(OWN))
        .otherwise(pl.coalesce("problem", "basis", pl.lit("no fair value"))),
    )
    return rows.with_columns(
        value=(pl.col("fair_value") * quantity).round(2),
        total_cost=(pl.col("cost") * quantity).round(2),
    ).with_columns(gain=(pl.col("value") - pl.col("total_cost")).round(2))


def _write_holdings(rows: pl.DataFrame) -> pl.DataFrame:
    """Return a collection's rows in columns that, read again, give the same rows."""
    grade, is_open = pl.col("grade"), pl.col("printing_id").is_null()
    conditions = {number: name for name, number in CONDITIONS.items()}
    condition = grade.replace_strict(conditions, default=None, return_dtype=pl.String)
    written = pl.when(pl.col("grader") == RAW).then(condition).otherwise(grade_label(grade))
    return rows.select(
        "printing_id",
        *PARTS,
        pl.when(is_open).then(pl.col("language", "rarity").replace("", None)),
        "grader",
        pl.coalesce(written, "written_grade").alias("grade"),
        *["quantity", "cost", "cost_currency", "acquired_on", "own_value", "own_value_currency"],
    )


def read_levels(reader: Reader, valuation: Valuation, slug: str) -> pl.DataFrame:
    """Return an index's `value` on each day up to the valuation's, in the valuation's currency."""
    index = reader.index(slug)
    levels = index_details.read_series(reader, index["id"]).filter(
        pl.col("as_of_date") <= valuation.on
    )
    exchange = valuation.exchange
    exchange = replace(exchange, usual=reader.currency_of(index) or exchange.usual)
    return levels.with_columns(pl.col("value") * exchange.find_factors(levels["as_of_date"]))


def compute_history(reader: Reader, valuation: Valuation, against: str | None = None) -> History:
    """Return a collection's `value` and `level` on each day up to its valuation.

    With the slug `against`, a column of that name has the index, rebased. Estimates and the owner's
    own values have no history, so their rows are left out.
    """
    levels = read_levels(reader, valuation, against) if against else None
    copies = valuation.rows.drop_nulls("value").filter(~pl.col("basis").is_in(["estimate", OWN]))
    atoms = copies.select(ATOM).unique()

    def read_prices() -> Iterator[FairValues]:
        """Yield the atoms' daily fair values, a few hundred printings at a time."""
        ids = copies.sort("set_name")["printing_id"].unique(maintain_order=True)
        for start in range(0, len(ids), _PRINTINGS_AT_ONCE):
            some = ids.slice(start, _PRINTINGS_AT_ONCE).to_list()
            yield card_values.read_history(reader.home, some, date.min, valuation.on, atoms)

    rows = compute_daily_levels(copies, read_prices(), min(valuation.on, reader.horizon))
    factor = pl.lit(valuation.exchange.find_factors(rows["as_of_date"]))
    rows = rows.with_columns(
        (pl.col("value") * factor).round(2), (pl.col("level") * factor / factor.first()).round(4)
    )
    return rows if levels is None else add_index_levels(rows, levels)
