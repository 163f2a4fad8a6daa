"""Works out where format 1 stored a card's rows, so that they can move when they come again.

That format kept no names, read no finish, and took a Pristine 10 for a plain one. Nothing stored
says which card or grade such a row was of, so the upgrade ends only when its source is delivered.
"""

import polars as pl

from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.schemas import CardNames, Census, Printings
from tcg_indices.ingest.identity import ids, matching, name_keys
from tcg_indices.ingest.identity.ids import is_derived

#: In place of a table, in the rows of a home's names that mark a printing of format 1.
UNRECORDED = "unrecorded"
_LABEL = "-(PRISTINE|BLACK|PERFECT|GOLD)$"


def mark_printings(printings: Printings, names: CardNames) -> CardNames:
    """Return rows for the names table that mark the printings which format 1 made from names.

    Those are the derived printings that are marked already, or that have no stored name.
    """
    derived = printings.filter(is_derived()).select("printing_id")
    recorded = names.filter(pl.col("table") != UNRECORDED)
    marked = derived.join(names.filter(table=UNRECORDED), "printing_id", "semi")
    marks = pl.concat([marked, derived.join(recorded, "printing_id", "anti")]).unique()
    marks = marks.with_columns(table=pl.lit(UNRECORDED))
    return marks.match_to_schema(names.schema, missing_columns="insert")


def find_former_ids(names: pl.DataFrame, printings: Printings, marks: CardNames) -> pl.DataFrame:
    """Return the names that format 1 read as some printing, each with that one's `stored_id`."""
    printings = printings.filter(~is_fetched())
    is_marked = pl.col("printing_id").is_in(marks["printing_id"].implode())
    old = printings.filter(~is_derived() | is_marked)
    if old.is_empty() or names.is_empty():
        return names.clear()
    key = name_keys.set_key(pl.col("set_name"))
    sets = printings.unique("set_id").select(key=key, known_set="set_id").group_by("key").min()
    unread = dict.fromkeys(
        ["language", "rarity", "traits", "title", "year"], pl.lit(None, pl.String)
    )
    read = (
        names.with_row_index("entry")
        .with_columns(key=key, **unread)
        .join(sets, "key", "left", maintain_order="left")
        .with_columns(set_id=pl.coalesce("set_id", "known_set"))
    )
    own = ids.digest_all(read["set_id"].cast(pl.String) + "|" + ids.make_id_keys(read))
    read = read.with_columns(own=own, sets=pl.concat_list("set_id"))
    pinned = pl.when(pl.col("own").is_in(old["printing_id"].implode())).then("own")
    matches = matching.match(read.with_columns(pinned=pinned), old)
    is_close = pl.col("distance") < matching.LOOSE
    former = pl.coalesce("pinned", pl.when(is_close).then(pl.col("candidates").list.first()))
    return names.with_columns(matches.select(stored_id=former)).drop_nulls("stored_id")


def find_plain_tens(census: Census, table: str) -> pl.Series:
    """Return the printings with rows in this table at a plain 10 of a grader other than PSA.

    Format 1 stored a labelled ten, such as a Pristine 10, in that way.
    """
    is_plain = ~pl.col("grader").str.contains(_LABEL) & (pl.col("grader") != "PSA")
    return census.filter(pl.col(table) > 0, is_plain, grade=10)["printing_id"].unique()


def former_grader() -> pl.Expr:
    """Strip a label such as `-PRISTINE` from each `grader`, as format 1 did."""
    return pl.col("grader").str.replace(_LABEL, "")
