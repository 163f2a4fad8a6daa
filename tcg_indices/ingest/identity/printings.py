"""The printings that rows may refer to: the home's, the source's, and those derived from names."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from tcg_indices.domain.schemas import PRINTINGS, Printings
from tcg_indices.ingest.identity.ids import numbers_for


@dataclass
class Catalogue:
    printings: Printings
    #: What the source brings: its own table, or what was derived for it.
    delivered: pl.DataFrame | None = None
    may_derive: bool = True
    #: False when the source's printings could not be read, so that one error does not breed more.
    complete: bool = True

    def deliver(self, printings: Printings) -> None:
        def merged(old: pl.DataFrame | None) -> Printings:
            both = pl.concat([PRINTINGS.to_frame() if old is None else old, printings])
            return both.unique("printing_id", keep="last").sort("printing_id")

        self.printings, self.delivered = merged(self.printings), merged(self.delivered)

    def numbered(self, ids: pl.Series) -> pl.Series:
        """A text id stands for its printing, also where that has a number of its own."""
        texts = self.printings.drop_nulls("source_printing_id")
        own = texts.select("printing_id", usual=numbers_for(texts["source_printing_id"]))
        own = own.filter(pl.col("printing_id") != pl.col("usual")).unique("usual")
        return ids.replace(own["usual"], own["printing_id"]) if own.height else ids

    def knows(self, ids: pl.Series) -> pl.Series:
        return ids.is_in(self.printings["printing_id"].implode())

    def by_set(self, rows: pl.DataFrame) -> Iterator[tuple[int, pl.DataFrame]]:
        """For rows of known printings."""
        ids = rows["printing_id"]
        known = self.printings.filter(pl.col("printing_id").is_in(ids.unique().implode()))
        if known["set_id"].n_unique() == 1:
            yield known["set_id"][0], rows
        elif rows.height:
            sets = ids.replace_strict(known["printing_id"], known["set_id"])
            parts = rows.with_columns(set_id=sets).partition_by(
                "set_id", as_dict=True, include_key=False
            )
            yield from ((set_id, part) for (set_id,), part in parts.items())

    def described(self, printing_id: object) -> str:
        found = self.printings.filter(pl.col("printing_id") == printing_id)
        return found.select(description()).item() if found.height else f"printing {printing_id}"


def description() -> pl.Expr:
    """Of a printing, or of a name: Jungle #11 Snorlax (1st Edition)."""
    number, variant = (pl.col(column).replace("", None) for column in ("card_number", "variant"))
    parts = ["set_name", "#" + number, pl.col("card_name").replace("", None), "(" + variant + ")"]
    return pl.concat_str(parts, separator=" ", ignore_nulls=True).alias("card")
