"""The printings that rows may refer to: the home's, the source's, and those derived from names."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from tcg_indices.domain.schemas import PRINTINGS
from tcg_indices.ingest.cells.batches import SheetGroup, place
from tcg_indices.ingest.cells.cells import Cells
from tcg_indices.ingest.identity import names
from tcg_indices.ingest.identity.derived import derive
from tcg_indices.ingest.identity.ids import is_derived, numbers_for
from tcg_indices.ingest.layouts.rows import NAMES
from tcg_indices.ingest.readers.sheet import ROW, SHEET

_LISTED = 100


@dataclass
class Catalogue:
    printings: pl.DataFrame
    #: What the source brings: its own table, or what was derived for it.
    delivered: pl.DataFrame | None = None
    may_derive: bool = True
    #: False when the source's printings could not be read, so that one error does not breed more.
    complete: bool = True
    #: For frames that come with no printings at all. Their rows count as one set, with id 0.
    accepts_any_id: bool = False

    def deliver(self, printings: pl.DataFrame) -> None:
        def merged(old: pl.DataFrame | None) -> pl.DataFrame:
            both = pl.concat([PRINTINGS.to_frame() if old is None else old, printings])
            return both.unique("printing_id", keep="last").sort("printing_id")

        self.printings, self.delivered = merged(self.printings), merged(self.delivered)

    def numbered(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A text id stands for its printing, also where that has a number of its own."""
        texts = self.printings.drop_nulls("source_printing_id")
        own = texts.select("printing_id", usual=numbers_for(texts["source_printing_id"]))
        if (own := own.filter(pl.col("printing_id") != pl.col("usual")).unique("usual")).height:
            return rows.with_columns(
                pl.col("printing_id").replace(own["usual"], own["printing_id"])
            )
        return rows

    def by_set(self, rows: pl.DataFrame, cells: Cells) -> Iterator[tuple[int, pl.DataFrame]]:
        group = cells.group
        if rows.is_empty():
            return
        if "printing_id" in rows.columns:
            rows = self.numbered(rows)
        else:
            rows = self._identified(rows, group)
        if self.accepts_any_id:
            yield 0, rows
            return
        ids = rows["printing_id"].unique()
        known = self.printings.filter(pl.col("printing_id").is_in(ids.implode()))
        if known.height < len(ids):
            is_known = pl.col("printing_id").is_in(known["printing_id"].implode())
            if self.complete:
                why = "is in no printings table. Add that printing to printings, or correct the id."
                unknown = cells.raw.join(
                    rows.filter(~is_known), [SHEET, ROW], "semi", maintain_order="left"
                )
                group.refuse(unknown, "printing_id", why)
            rows = rows.filter(is_known)
        if known["set_id"].n_unique() == 1:
            yield known["set_id"][0], rows
        elif rows.height:
            sets = rows["printing_id"].replace_strict(known["printing_id"], known["set_id"])
            parts = rows.with_columns(set_id=sets).partition_by(
                "set_id", as_dict=True, include_key=False
            )
            yield from ((set_id, part) for (set_id,), part in parts.items())

    def _identified(self, rows: pl.DataFrame, group: SheetGroup) -> pl.DataFrame:
        distinct = rows.group_by(NAMES, maintain_order=True).agg(
            pl.col(SHEET, ROW).first(), rows=pl.struct(SHEET, ROW).n_unique()
        )
        exclusive = group.table == "population"
        matched = names.match(distinct, self.printings, exclusive=exclusive)
        count, home = pl.col("candidates").list.len(), pl.col("known_set")
        # A catalogue that users wrote is theirs to extend.
        own_sets = self.printings.filter(~is_derived())["set_id"]
        derivable = ~home.is_in(own_sets.implode()).fill_null(False) & (pl.col("set_key") != "")
        if self.may_derive and (new := matched.filter(count == 0, derivable)).height:
            before = self.printings.height
            self.deliver(derive(new, self.printings))
            group.report.tally(
                "printings made from the names of cards, as there is no printings table",
                self.printings.height - before,
            )
            matched = names.match(distinct, self.printings, exclusive=exclusive)
        if self.complete:
            _list_unmatched(matched.filter(count != 1), matched.height, group, self)
        ids = matched.filter(count == 1).select(
            *NAMES, printing_id=pl.col("candidates").list.first()
        )
        if self.may_derive:
            # Repeat them on every delivery, as a printings table would be.
            used = self.printings.join(ids, on="printing_id", how="semi")
            if (used := used.filter(is_derived())).height:
                self.deliver(self.printings.join(used, on="set_id", how="semi"))
        return rows.join(ids, on=NAMES, nulls_equal=True, maintain_order="left").drop(NAMES)


def _list_unmatched(
    failed: pl.DataFrame, among: int, group: SheetGroup, catalogue: Catalogue
) -> None:
    if failed.is_empty():
        return

    def line(name: dict[str, object]) -> str:
        ids, rows = name["candidates"], name["rows"]
        assert isinstance(ids, list) and isinstance(rows, int)
        found = f"printings {' and '.join(map(str, ids[:5]))}" if ids else "no printing"
        more = f" (and {rows - 1:,} more rows)" if rows > 1 else ""
        return f"{place(group.sheets, name)}{more}: {names.describe(name)} matches {found}"

    way_out = (
        "Spell set_name, card_number, card_name and variant as in printings, or add the printing."
    )
    if catalogue.printings.is_empty():
        way_out = "Add a column set_name, or a printings table."
    lines = [line(name) for name in failed.head(_LISTED).iter_rows(named=True)]
    if failed.height == among:
        messages = (f"{each}. {way_out}" for each in lines)
        group.report.problems(f"{group.table} unmatched", messages, failed.height)
        return
    if failed.height > _LISTED:
        lines.append(f"... and {failed.height - _LISTED:,} more names")
    group.report.note(
        f"{group.table}: left out {failed['rows'].sum():,} rows that match no printing, or more "
        f"than one. {way_out}\n  " + "\n  ".join(lines)
    )
