"""Makes a source to deliver from a service's printings and prices."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from tcg_indices.domain import schemas
from tcg_indices.domain.atoms import CONDITIONS, RAW
from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.schemas import Printings
from tcg_indices.ingest import limits
from tcg_indices.ingest.identity.catalogue import Catalogue
from tcg_indices.ingest.source import Source, Table
from tcg_indices.markets.cards.print_runs import FLAGS
from tcg_indices.storage.files.inputs import Inputs


@dataclass(frozen=True)
class Fetched:
    """The result of fetching one game: its new prices as a source, and what failed."""

    #: None if the home has it all already.
    source: Source | None = None
    last_day: date | None = None
    #: What could not be had, each with its reason and the way out.
    failures: list[str] = field(default_factory=list)
    #: To be called once the source has been delivered.
    mark_delivered: Callable[[], None] = lambda: None


def tidy_text(text: pl.Expr) -> pl.Expr:
    """Return a service's text on one line, without control characters, cut to a cell's length."""
    plain = text.str.replace_all(r"[\p{Cc}\s]+", " ").str.strip_chars()
    return plain.str.head(limits.CELL_CHARACTERS)


def number_printings(cards: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """Add each card's `printing_id`, from its text id, and print-run flags, from its variant."""
    variant = pl.col("variant")
    flags = {flag: variant.str.contains(word, literal=True) for flag, word in FLAGS.items()}
    return Catalogue(inputs.known_printings).number_ids(cards).with_columns(**flags)


def drop_unpriced_sets(cards: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """Drop the cards of sets that the home lacks and in which no card `has_price`."""
    is_stored = pl.col("set_id").is_in(inputs.printings["set_id"].unique().implode())
    return cards.filter(is_stored | pl.col("has_price").any().over("set_id"))


def list_stored(inputs: Inputs, game_key: str) -> Printings:
    """Return the printings that earlier fetches of a game have stored."""
    return inputs.printings.filter(is_fetched(), game=game_key)


def find_last_day(inputs: Inputs, game_key: str) -> date:
    """Return the last day on which a fetched set of a game has a price, or `date.min`."""
    markets = inputs.markets.join(list_stored(inputs, game_key), "set_id", "semi")
    return markets.select(pl.max("last_day")).item() or date.min


def make_source(
    printings: pl.DataFrame, prices: pl.LazyFrame, label: str, notes: Sequence[str]
) -> Source:
    """Return a source of raw NM fair values in US dollars.

    `prices` has `set_id`, `printing_id`, `as_of_date` and `fair_value`, and is read some sets at a
    time. The `label` says in the list of deliveries where they came from.
    """
    sizes = prices.group_by("set_id").len().collect()
    rows = prices.with_columns(
        grader=pl.lit(RAW),
        grade=pl.lit(CONDITIONS["NM"], pl.Float64),
        confidence_score=pl.lit(100, pl.Float64),
    ).select(*schemas.FAIR_VALUE, "set_id")

    def read_rows(set_ids: Collection[int]) -> pl.DataFrame:
        of_sets = rows.filter(pl.col("set_id").is_in(list(set_ids)))
        return of_sets.collect().sort("set_id", "as_of_date", "printing_id")

    return Source(
        printings=printings.select(schemas.PRINTINGS.names()).sort("printing_id"),
        tables={"fair_value": Table(int(sizes["len"].sum()), sorted(sizes["set_id"]), read_rows)},
        notes=list(notes),
        files={"fair_value": [label]},
        currency="USD",
    )


def describe_prices(game_key: str, prices: pl.LazyFrame) -> tuple[str, str, date | None]:
    """Return a sentence that counts the prices, their range of days as text, and the last day."""
    day = pl.col("as_of_date")
    count, sets, first, last = (
        prices.drop_nulls("fair_value")
        .select(pl.len(), pl.n_unique("set_id"), first=day.min(), last=day.max())
        .collect()
        .row(0)
    )
    days = f"{first}" if first == last else f"{first} to {last}"
    sentence = f"{game_key}: {count:,} prices of {days}, in {sets:,} set{'s' * (sets != 1)}."
    return sentence, days, last
