"""Each row of a collection with its value, range and gain."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from tcg_indices.domain.atoms import printing_name
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.schemas import ATOM, FairValues
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.collection import read_collection
from tcg_indices.queries import cards, fair_values, indices
from tcg_indices.queries.collection.history import beside, history
from tcg_indices.queries.reader import Reader, Row

COLUMNS = [
    *["printing_id", "set_name", "card_number", "card_name", "variant", "grader", "grade"],
    *["quantity", "fair_value", "low", "high", "as_of_date", "basis", "value", "cost", "gain"],
    *["total_cost", "acquired_on", "confidence_score", "likely", "source_printing_id"],
]
#: How many printings' daily values are in memory at a time.
_PRINTINGS_AT_ONCE = 250


@dataclass(frozen=True)
class Valuation:
    on: date
    #: `COLUMNS`, in the file's order. `cost` is of one copy, and `likely` holds printing ids.
    rows: pl.DataFrame
    #: The printings that `likely` names, each with its `label`.
    likely: dict[int, Row]
    notes: list[str]
    currency: str | None
    simulated: bool

    @property
    def table(self) -> pl.DataFrame:
        """The rows as a file can hold them."""
        ids = pl.col("likely").cast(pl.List(pl.String)).list.join(" ").replace("", None)
        return self.rows.with_columns(likely=ids)

    @property
    def totals(self) -> Row:
        """`cost` and `gain` are of the rows that have both a cost and a value."""
        value, gain, quantity = pl.col("value"), pl.col("gain"), pl.col("quantity")

        def total(amount: pl.Expr) -> pl.Expr:
            return pl.when(amount.count() > 0).then(amount.sum().round(2))

        def bound(name: str) -> pl.Expr:
            amounts = pl.coalesce(name, "fair_value") * quantity
            return pl.when(pl.col(name).count() > 0).then(total(amounts))

        return self.rows.select(
            rows=pl.len(),
            valued=value.count(),
            unvalued=value.null_count(),
            estimated=(pl.col("basis") == "estimate").sum(),
            copies=quantity.filter(value.is_not_null()).sum(),
            value=total(value),
            low=bound("low"),
            high=bound("high"),
            costed=gain.count(),
            cost=total(pl.col("total_cost").filter(gain.is_not_null())),
            gain=total(gain),
        ).row(0, named=True)


def valued(
    reader: Reader,
    collection: Path | pl.DataFrame,
    on: date | None = None,
    most_rows: int | None = None,
    options: SourceOptions | None = None,
) -> Valuation:
    """Value each row at its latest fair value on or before the day, by default the last computed.

    The file is read by `options`, or else by the home's settings.
    """
    known = reader.inputs.known_printings
    if known is None:
        raise InputError("This home has no cards to value a collection by.")
    on = on or reader.horizon
    options = options or reader.inputs.manifest.settings.source
    names = reader.inputs.table("names")
    read = read_collection(collection, known, options, most_rows=most_rows, known_names=names)
    holdings, notes = _drop_foreign_costs(read.rows, reader.currency)
    catalogue = cards.printings(reader)
    price, quantity, problem = pl.col("fair_value"), pl.col("quantity"), pl.col("problem")
    usable = _latest(reader, holdings.drop_nulls(ATOM), on).with_columns(
        problem=pl.lit(None, pl.String)
    )
    rows = (
        holdings.join(usable, [*ATOM, "problem"], "left", nulls_equal=True, maintain_order="left")
        .join(catalogue, "printing_id", "left", suffix="_listed", maintain_order="left")
        .with_columns(
            basis=pl.coalesce(problem, "basis", pl.lit("no fair value")),
            value=(price * quantity).round(2),
            total_cost=(pl.col("cost") * quantity).round(2),
        )
        .with_columns(gain=(pl.col("value") - pl.col("total_cost")).round(2))
        .select(COLUMNS)
    )
    likely = catalogue.filter(pl.col("printing_id").is_in(rows["likely"].explode().implode()))
    labelled = likely.with_columns(label=pl.format("{}, {}", printing_name(), "set_name"))
    notes = [*read.notes, *notes]
    if later := rows.filter(pl.col("acquired_on") > on).drop_nulls("value").height:
        notes.append(f"Rows acquired after {on}: {later:,}. They are valued, but have no history.")
    by_id = {row["printing_id"]: row for row in labelled.to_dicts()}
    return Valuation(on, rows, by_id, notes, reader.currency, reader.simulated)


def _drop_foreign_costs(rows: pl.DataFrame, currency: str | None) -> tuple[pl.DataFrame, list[str]]:
    """Blank the costs that cannot be set against the home's prices, and say so."""
    named = rows.drop_nulls(["cost", "cost_currency"])["cost_currency"]
    foreign = named.filter(named != (currency or "")).unique().sort().to_list()
    if not foreign:
        return rows, []
    if currency is None and len(foreign) == 1:
        return rows, [f"The home's prices name no currency. Gains take them for {foreign[0]}."]
    is_foreign = pl.col("cost_currency").is_in(foreign).fill_null(False)
    note = (
        f"Costs in {' and '.join(foreign)} give no gain, as the prices are in "
        f"{currency or 'no named currency'}. Rows with such a cost: {named.is_in(foreign).sum():,}."
    )
    return rows.with_columns(pl.when(~is_foreign).then("cost")), [note]


def _latest(reader: Reader, atoms: pl.DataFrame, on: date) -> pl.DataFrame:
    """Estimates cost far more than stored values, so only the cards that need one get them."""
    stored = fair_values.latest(reader.home, set(atoms["printing_id"]), on, estimates=False)
    lacking = set(atoms.join(stored, ATOM, "anti")["printing_id"])
    return pl.concat(
        [stored, fair_values.latest(reader.home, lacking, on).filter(basis="estimate")]
    )


def through_time(reader: Reader, valuation: Valuation, against: str | None = None) -> pl.DataFrame:
    """`as_of_date`, `value` and `level`, and `against` if an index's slug is given."""
    levels = indices.series(reader, reader.index(against)["id"]) if against else None
    copies = valuation.rows.drop_nulls("value").filter(pl.col("basis") != "estimate")
    atoms = copies.select(ATOM).unique()

    def prices() -> Iterator[FairValues]:
        ids = copies.sort("set_name")["printing_id"].unique(maintain_order=True)
        for start in range(0, len(ids), _PRINTINGS_AT_ONCE):
            some = ids.slice(start, _PRINTINGS_AT_ONCE).to_list()
            yield fair_values.history(reader.home, some, date.min, valuation.on, atoms)

    last = min(valuation.on, reader.horizon)
    rows = history(copies, prices(), last)
    return rows if levels is None else beside(rows, levels)
