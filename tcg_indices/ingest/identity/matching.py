"""Joins names to printings that are spelled otherwise, where that is one to one."""

import polars as pl

from tcg_indices.domain.schemas import Printings
from tcg_indices.ingest.identity import keys

#: From this distance on, a match ignores where a finish is written, and whether it is.
LOOSE = 6
_COMPARED = [
    *["number_key", "suffix", "name_key", "name_spelling", "name_signs", "variant_key"],
    *["variant_spelling", "variant_signs", "flagged_key", "implied_key", "finish", "core"],
    "bare_core",
]


def fitting(names: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """Each `entry` with the printings that it could be, and their `distance`: 0 is the nearest."""
    if not (anywhere := names["set_id"].has_nulls()):
        printings = printings.filter(pl.col("set_id").is_in(names["sets"].explode().implode()))
    if names.is_empty() or printings.is_empty():
        return pl.DataFrame(
            schema={"entry": pl.UInt32, "printing_id": pl.Int64, "distance": pl.Int32}
        )
    known = keys.with_loose_keys(keys.with_keys(printings)).select(
        "printing_id", "set_id", *_COMPARED
    )
    asked = keys.with_loose_keys(names).select("entry", "set_id", "sets", *_COMPARED)
    placed = asked.drop_nulls("set_id").drop("set_id").explode("sets").rename({"sets": "set_id"})
    pairs = _pairs(placed, known, ["set_id"])
    if anywhere:
        pairs += _pairs(asked.filter(pl.col("set_id").is_null()).drop("sets"), known, [])
    return (
        pl.concat(pairs)
        .select("entry", "printing_id", distance=_distance())
        .drop_nulls()
        .group_by("entry", "printing_id")
        .min()
    )


def _pairs(asked: pl.DataFrame, known: pl.DataFrame, within: list[str]) -> list[pl.DataFrame]:
    numbered = pl.col("number_key") != ""
    sides = [
        (asked.filter(numbered), known, "number_key"),
        *((asked.filter(~numbered), known, key) for key in ("name_key", "core")),
        *((asked.filter(numbered), known.filter(~numbered), key) for key in ("name_key", "core")),
    ]
    return [a.join(b, [*within, key], coalesce=False) for a, b, key in sides]


def _distance() -> pl.Expr:
    def same(column: str) -> pl.Expr:
        return pl.col(column) == pl.col(f"{column}_right")

    def agree(column: str) -> pl.Expr:
        """The same, or unsaid on one side."""
        unsaid = (pl.col(column) == "") | (pl.col(f"{column}_right") == "")
        return (same(column) | unsaid).fill_null(True)

    variant, named = pl.col("variant_key"), agree("name_key")
    closeness = (
        pl.when(named & same("variant_key") & (variant != ""))
        .then(0)
        .when(named & (variant == pl.col("flagged_key_right")))
        .then(2)
        .when(named & same("implied_key"))
        .then(4)
        .when(same("core"))
        .then(LOOSE)
        .when(same("bare_core") & same("number_key") & (pl.col("number_key") != ""))
        .then(LOOSE + 2)
    )
    is_holo = [pl.col(side) == "holo" for side in ("finish", "finish_right")]
    other_spelling = (
        pl.when(closeness >= LOOSE).then(is_holo[0] != is_holo[1]).otherwise(~same("name_spelling"))
    )
    # A printing with no number may be another card than one that has the name and a number.
    unnumbered = (pl.col("number_key") != "") & ~same("number_key")
    possible = pl.all_horizontal(map(agree, ["suffix", "name_signs", "variant_signs", "finish"]))
    return pl.when(possible).then(closeness + other_spelling + unnumbered * 10).cast(pl.Int32)


def one_to_one(names: pl.DataFrame, fits: pl.DataFrame) -> pl.DataFrame:
    """Adds `candidates` and, where there is one that no other card fits as well, `printing_id`.

    Names of one `identity` are one card. A name that `may_share` leaves something unsaid.
    """
    distance = pl.col("distance")
    best = fits.join(names.select("entry", "identity", "may_share"), "entry")
    best = best.filter(distance == distance.min().over("entry"))
    candidates = best.group_by("entry").agg(candidates=pl.col("printing_id").sort())
    single = best.filter(pl.len().over("entry") == 1)
    claims = single.filter(~pl.col("may_share"))
    claims = claims.filter(distance == distance.min().over("printing_id"))
    winners = claims.filter(pl.col("identity").n_unique().over("printing_id") == 1)
    won = pl.concat(
        [single.filter("may_share"), single.join(winners, ["identity", "printing_id"], "semi")]
    )
    return (
        names.join(candidates, "entry", "left", maintain_order="left")
        .join(won.select("entry", "printing_id").unique(), "entry", "left", maintain_order="left")
        .with_columns(pl.col("candidates").fill_null([]))
    )
