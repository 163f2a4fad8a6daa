"""Makes sets and printings of TCGCSV's groups, products and subtypes."""

from dataclasses import dataclass

import polars as pl

from tcg_indices.domain.names.slugs import slug_of
from tcg_indices.domain.schemas import PRINTINGS
from tcg_indices.ingest.fetching.feed_source import drop_unpriced_sets, number_printings, tidy_text
from tcg_indices.ingest.fetching.followed_games import QUIRKS, Game
from tcg_indices.ingest.fetching.set_ids import SERVICE_SETS, PlacedSets, place_sets
from tcg_indices.ingest.fetching.tcgcsv.answers import ProductGroups
from tcg_indices.storage.files.inputs import Inputs

#: What a price is of.
KEY = ["product_id", "subtype"]

_QUIRKS = QUIRKS["tcgcsv"]
_WHOLES = {int(id_): own["part_of"] for id_, own in _QUIRKS["groups"].items() if "part_of" in own}
_VARIANTS = {
    f"{group_id} {subtype}": variant
    for group_id, own in _QUIRKS["groups"].items()
    for subtype, variant in own.get("variants", {}).items()
}


@dataclass(frozen=True)
class Cards:
    """The printings that were made of TCGCSV's products, and notes for the user."""

    #: The columns of `PRINTINGS`, and those of `KEY`.
    printings: pl.DataFrame
    notes: list[str]

    def select_prices(self, prices: pl.LazyFrame) -> pl.LazyFrame:
        """Return the non-null prices of these printings, by `printing_id`, as `fair_value`."""
        ids = self.printings.lazy().select(*KEY, "printing_id", "set_id")
        priced = prices.drop_nulls("price").join(ids, KEY)
        return priced.select("set_id", "printing_id", "as_of_date", fair_value="price")


def set_key() -> pl.Expr:
    """Return the key of the set that each `group_id` is, or is a part of."""
    return pl.col("group_id").replace(_WHOLES).cast(pl.String).alias("set_key")


def list_sets(game: Game, groups: ProductGroups, inputs: Inputs) -> PlacedSets:
    """Return TCGCSV's groups as sets with ids and slugs. Groups that are parts of one set merge."""
    name, published = pl.col("name"), pl.col("published_on")
    bare_name = name.str.replace(_QUIRKS["set_code"], "")
    # An undated group shows the time of the build, which alone ends in Z.
    dated = pl.when(~published.str.ends_with("Z")).then(published.str.head(10))
    day = dated.str.to_date("%Y-%m-%d", strict=False)
    sets = (
        groups.sort(pl.col("group_id").is_in(list(_WHOLES)), "group_id")
        .select(
            set_key(),
            set_name=bare_name,
            listed_name=name,
            set_code=pl.col("abbreviation").replace("", None),
            release_date=pl.when(day.dt.year().is_between(1900, 2199)).then(day),
        )
        .unique("set_key", keep="first", maintain_order=True)
    )
    return place_sets(game, sets.select(SERVICE_SETS.names()), inputs)


def keep_one_price(prices: pl.DataFrame) -> pl.DataFrame:
    """Keep one row for each product, subtype and day, and prefer one that has a price.

    A product is in two groups while TCGplayer moves it.
    """
    in_order = prices.sort(pl.col("price").is_not_null(), "group_id")
    return in_order.unique([*KEY, "as_of_date"], keep="last")


def make_cards(
    game: Game,
    prices: pl.LazyFrame,
    catalogue: pl.DataFrame,
    sets: PlacedSets,
    inputs: Inputs,
    *,
    is_past: bool = False,
) -> Cards:
    """Make a printing of each single card in `prices`, in the set that listed it last, with notes.

    With `is_past`, the home has later prices than these, and its printings stay as they are.
    """
    by_group = prices.group_by(*KEY, "group_id").agg(
        pl.max("as_of_date"), has_price=pl.col("price").is_not_null().any()
    )
    listings = (
        by_group.collect()
        .sort("as_of_date", "group_id")
        .with_columns(pl.col("has_price").any().over(KEY))
        .unique(KEY, keep="last")
        .join(catalogue, "product_id", "left")
        .with_columns(set_key(), variant=_name_variant())
        .join(sets, "set_key", "left")
        .with_columns(left_out_as=_explain_left_out())
    )
    text_id = pl.format("tcgplayer-{}-{}", "product_id", slug_of(pl.col("subtype")))
    cards = (
        listings.filter(pl.col("left_out_as").is_null())
        .with_columns(
            source_printing_id=text_id,
            card_number=pl.col("number").fill_null(""),
            card_name=_drop_own_number(pl.col("name"), pl.col("number").fill_null("")),
            game=pl.lit(game.key),
            language=pl.lit(_QUIRKS["languages"].get(str(game.category), "English")),
        )
        .sort("has_price", *KEY)
        .unique("source_printing_id", keep="last")
    )
    cards = number_printings(drop_unpriced_sets(cards, inputs), inputs)
    cards = cards.select(*PRINTINGS, *KEY)
    if is_past:
        cards = cards.update(inputs.printings.drop("listed"), "printing_id", include_nulls=True)
    return Cards(cards, [*_describe_left_out(game, listings), *_describe_moves(cards, inputs)])


def _name_variant() -> pl.Expr:
    """Return each listing's variant: its subtype, unless a correction is known for it."""
    quirk = pl.format("{} {}", "group_id", "subtype")
    return quirk.replace_strict(_VARIANTS, default=tidy_text(pl.col("subtype")))


def _explain_left_out() -> pl.Expr:
    """Return the reason to omit each listing, such as "sealed", or null to keep it."""
    rarity = pl.col("rarity")
    return (
        pl.when(pl.col("name").is_null() | pl.col("set_id").is_null())
        .then(pl.lit("not in the catalogue"))
        .when(rarity.is_in(_QUIRKS["code_card_rarities"]))
        .then(pl.lit("code cards"))
        .when(rarity.is_null() & pl.col("number").is_null())
        .then(pl.lit("sealed"))
        .when(pl.col("variant") == "")
        .then(pl.lit("misfiled"))
    )


def _drop_own_number(name: pl.Expr, number: pl.Expr) -> pl.Expr:
    """Return "Mankey" for "Mankey - 045/091" or "Mankey (45)", if that is the card's own number."""

    def strip_zeros(text: pl.Expr) -> pl.Expr:
        return text.str.to_lowercase().str.replace_all(r"(^|\D)0+(\d)", "$1$2")

    for pattern in (r"^(.+?) - *([^\s(\[]*\d[^\s(\[]*)(.*)$", r"^(.+?) \(([A-Z]*\d+)\)(.*)$"):
        before, suffix, after = (name.str.extract(pattern, part) for part in (1, 2, 3))
        parts = strip_zeros(number).str.extract_all("[^/-]+")
        is_own = (strip_zeros(suffix) == strip_zeros(number)) | parts.list.contains(
            strip_zeros(suffix)
        )
        name = pl.when(is_own).then(before + after).otherwise(name)
    return name


def _describe_left_out(game: Game, listings: pl.DataFrame) -> list[str]:
    """Return a note that counts the omitted products by reason, if there are any."""
    left_out = listings.drop_nulls("left_out_as").group_by("left_out_as")
    counts = left_out.agg(pl.n_unique("product_id")).sort("product_id", descending=True)
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.rows())
    return [f"{game.key}: products left out: {kinds}."] if kinds else []


def _describe_moves(cards: pl.DataFrame, inputs: Inputs) -> list[str]:
    """Return a note on the stored printings that TCGplayer moved to other sets, if any."""
    stored = inputs.printings.select("printing_id", old_set_id="set_id", old_set="set_name")
    moved = cards.join(stored, "printing_id").filter(pl.col("set_id") != pl.col("old_set_id"))
    if moved.is_empty():
        return []
    name, old, new = moved.sort(KEY).select("card_name", "old_set", "set_name").row(0)
    return [
        f"TCGplayer has moved {moved.height:,} printings to other sets, such as {name} from {old} "
        f"to {new}. Their prices go with them."
    ]
