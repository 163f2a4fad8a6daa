"""Gives each name of a card its printing. The result follows from the names, not their order."""

from dataclasses import dataclass

import polars as pl

from tcg_indices.domain.schemas import Printings
from tcg_indices.ingest.identity import aliases, derived, matching, sets, titles
from tcg_indices.ingest.identity.ids import is_derived

_USUAL_FINISH = r"(?i)^(normal|regular|standard|base|non[ -]?(holo|foil)|(unlimited )?holo(foil)?)$"


def prepared(names: pl.DataFrame, rules: pl.DataFrame, printings: Printings) -> pl.DataFrame:
    """From names as written, each with an `entry` and an `origin`."""
    names = titles.with_file_titles(names, printings)
    names = names.with_columns(is_aliased=False, written_set="set_name")
    names = aliases.applied(names, rules)
    # A card's usual finish is no part of its id, so a column that says so changes none.
    finish = pl.col("finish").str.replace(_USUAL_FINISH, "")
    written = names.select(
        "set_name",
        "card_number",
        card_name=pl.coalesce("card_name", "subject"),
        variant=pl.concat_str("variant", finish, separator=" ", ignore_nulls=True),
    )
    tidy = titles.tidied(names).with_columns(written_key=derived.written_keys(written))
    # Where titles give numbers, one that gives none is of a card that has none.
    number = pl.col("card_number")
    tidy = tidy.with_columns(in_title=names["card_number"].is_null())
    gives_numbers = (pl.col("in_title") & number.is_not_null()).any().over("origin", "set_name")
    tidy = tidy.with_columns(number.fill_null(pl.when(gives_numbers).then(pl.lit(""))))
    names = derived.told_apart(sets.located(tidy.drop("finish", "in_title"), printings))
    is_partial = (pl.col("name_key") + pl.col("name_signs") == "") | pl.col("card_number").is_null()
    return derived.with_own_ids(names, printings).with_columns(
        is_partial=is_partial | pl.col("set_id").is_null()
    )


@dataclass
class Resolving:
    printings: Printings
    may_derive: bool
    #: Printings that an earlier release derived, when the names that they had were not kept.
    unrecorded: pl.Series

    def resolved(self, names: pl.DataFrame) -> pl.DataFrame:
        """Adds `printing_id`, null where there is none, and `candidates`."""
        before = self.printings.height
        found = self._each_table(names)
        # A table may fit a printing that a later one has just made.
        if self.printings.height > before and names["origin"].n_unique() > 1:
            found = self._each_table(names)
        return found

    def _each_table(self, names: pl.DataFrame) -> pl.DataFrame:
        owners = names.filter(self._is_owned())
        if owners.height:
            self.printings = derived.with_printings_for(owners, self.printings)
        # Names that leave something unsaid wait until the others have made their printings.
        parts = names.sort("is_partial", "origin").partition_by("is_partial", "origin")
        return pl.concat([self._one_table(part, names) for part in parts or [names]]).sort("entry")

    def _is_owned(self) -> pl.Expr:
        ids = self.printings.filter(is_derived())["printing_id"]
        return pl.col("own_id").is_in(ids.implode()).fill_null(False) & pl.col("alias_id").is_null()

    def _one_table(self, part: pl.DataFrame, names: pl.DataFrame) -> pl.DataFrame:
        settled = pl.coalesce("alias_id", pl.when(self._is_owned()).then("own_id"))
        unnumbered = (pl.col("number_key") == "") & ~pl.col("derivable")
        says_little = (pl.col("name_key") == "") | unnumbered
        part = part.with_columns(settled=settled, may_share=pl.col("is_aliased") | says_little)
        asking = part.filter(pl.col("settled").is_null())
        fits = self._allowed(matching.fitting(asking, self._as_spelled(names)), asking, names)
        if "population" in part["table"]:  # in which each row is another printing
            part = part.with_columns(pl.concat_str("identity", "variant_key"))
        found = matching.one_to_one(part, fits).with_columns(
            printing_id=pl.coalesce("settled", "printing_id")
        )
        is_unclear = pl.col("is_partial") & (pl.col("candidates").list.len() > 1)
        is_new = pl.col("printing_id").is_null() & pl.col("derivable") & ~is_unclear
        if self.may_derive and (new := found.filter(is_new)).height:
            self.printings = derived.with_printings_for(new, self.printings)
            found = found.with_columns(
                printing_id=pl.when(is_new).then("own_id").otherwise("printing_id")
            )
        return found.drop("settled", "may_share")

    def _as_spelled(self, names: pl.DataFrame) -> Printings:
        """The printings, with the `-Holo` that a name had where nothing hung on it."""
        owners = names.filter(self._is_owned()).sort("origin", "card_name")
        spelled = owners.select("card_name", printing_id="own_id").unique(
            "printing_id", keep="first"
        )
        return self.printings.update(spelled, "printing_id")

    def _allowed(
        self, fits: pl.DataFrame, asking: pl.DataFrame, names: pl.DataFrame
    ) -> pl.DataFrame:
        """Not onto a printing that is plainly another card's."""
        if fits.is_empty():
            return fits
        card = pl.concat_str(derived.CARD, separator="|")
        owners = names.filter(self._is_owned()).select(
            printing_id="own_id", owner="origin", owners_card=card, owner_is_partial="is_partial"
        )
        asked = fits.join(
            asking.select(
                "entry",
                "origin",
                "is_partial",
                "is_aliased",
                "name_key",
                "table",
                "layout",
                card=card,
            ),
            "entry",
        )
        is_rival = (pl.col("origin") == pl.col("owner")) & ~pl.col("is_aliased")
        # A row with no number, or no name, may be a card that the table has in full elsewhere.
        is_rival &= ~pl.col("is_partial") | pl.col("owner_is_partial")
        taken = asked.join(owners.unique(), "printing_id").filter(
            is_rival | (pl.col("card") == pl.col("owners_card"))
        )
        # Of a printing whose names nobody kept, it is unknown which finish they gave it.
        nameless = self.unrecorded.filter(~self.unrecorded.is_in(owners["printing_id"].implode()))
        is_doubtful = (
            (pl.col("distance") >= matching.LOOSE)
            & pl.col("printing_id").is_in(nameless.implode())
            & (pl.col("layout") == "")
            & (pl.col("table") != "population")
        )
        allowed = asked.filter(~is_doubtful).join(taken, ["entry", "printing_id"], "anti")
        return allowed.select(fits.columns)
