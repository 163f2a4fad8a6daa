"""MTGJSON's sets and cards as frames."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from tcg_indices.ingest.fetching.feed_source import tidy_text
from tcg_indices.ingest.fetching.mtgjson.checked_files import NAME
from tcg_indices.ingest.fetching.service import ChangedShape
from tcg_indices.ingest.fetching.set_ids import SERVICE_SETS, ServiceSets

SETS, CARDS, IDENTIFIERS = (f"parquet/{n}.parquet" for n in ("sets", "cards", "cardIdentifiers"))
_UUID = "^[0-9a-f-]{1,64}$"


def read_sets(file: Path) -> ServiceSets:
    """Read MTGJSON's file of sets, oldest first, or raise `ChangedShape` if none has a date."""
    day = pl.col("releaseDate").str.head(10).str.to_date("%Y-%m-%d", strict=False)
    sets = _read_columns(file, ["code", "name", "releaseDate"]).drop_nulls(["code", "name"])
    sets = sets.select(
        set_key="code", set_name="name", listed_name="name", set_code="code", release_date=day
    )
    if not sets["release_date"].count():
        raise ChangedShape(NAME, file.name, "no set has a release date")
    in_order = sets.unique("set_key").sort("release_date", "set_key", nulls_last=True)
    return in_order.select(SERVICE_SETS.names())


def read_cards(file: Path, identifiers_file: Path) -> pl.DataFrame:
    """Read each face of each card in MTGJSON's files, with its name, number and image URL.

    Each row also has its `uuid`, its `set_key` and whether it `is_front`.
    """
    cards = _read_columns(
        file, ["uuid", "name", "number", "setCode", "rarity", "side"], ["language"]
    )
    identifiers = _read_columns(identifiers_file, ["uuid"], ["scryfallId"]).unique("uuid")
    image = pl.when(pl.col("scryfallId").str.contains(_UUID)).then("scryfallId")
    return (
        cards.filter(pl.col("uuid").str.contains(_UUID), pl.col("name").is_not_null())
        .unique("uuid")
        .join(identifiers, "uuid", "left")
        .select(
            "uuid",
            pl.col("language").fill_null("English"),
            pl.col("rarity").str.to_titlecase(),
            set_key="setCode",
            card_name="name",
            card_number=pl.col("number").fill_null(""),
            is_front=pl.col("side").fill_null("a").is_in(["a", ""]),
            image_url=pl.format(
                "https://cards.scryfall.io/normal/front/{}/{}/{}.jpg",
                *(image.str.slice(0, 1), image.str.slice(1, 1), image),
            ),
        )
    )


def _read_columns(
    file: Path, required: Sequence[str], optional: Sequence[str] = ()
) -> pl.DataFrame:
    """Read these columns of a Parquet file as text, with nulls for a missing optional one.

    Raise `ChangedShape` if a required one is missing or the file cannot be read.
    """
    try:
        rows = pl.scan_parquet(file, glob=False, hive_partitioning=False)
        present = rows.collect_schema().names()
        if lacking := [column for column in required if column not in present]:
            raise ChangedShape(NAME, file.name, f"it has no column {lacking[0]}")
        columns = [pl.col(c) if c in present else pl.lit(None) for c in (*required, *optional)]
        texts = (tidy_text(column.cast(pl.String)) for column in columns)
        return rows.select(**dict(zip((*required, *optional), texts, strict=True))).collect()
    except pl.exceptions.PolarsError as error:
        raise ChangedShape(NAME, file.name, str(error)) from None
