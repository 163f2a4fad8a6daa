"""The printings that rows may refer to: the home's, the source's, and those derived from names."""

import polars as pl

from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.schemas import BETWEEN_TRAITS, CARD_NAMES, PRINTINGS, CardNames, Printings
from tcg_indices.ingest.identity import ids, name_keys
from tcg_indices.ingest.identity.ids import is_derived

#: By detail, the headings under which a stored name has it among its traits.
_TRAITS = {"game": "^game$", "set_code": "^setcode$", "rarity": "rarity$|^レアリティ$"}


class Catalogue:
    """The printings and stored names that are known while a source or a collection is read."""

    def __init__(self, printings: Printings | None = None, names: CardNames | None = None) -> None:
        self.printings = PRINTINGS.to_frame() if printings is None else printings
        #: The home's aliases, and each name that its derived printings have had.
        self.names = CARD_NAMES.to_frame() if names is None else names
        #: What the source brings: its own table, or what was derived for it.
        self.delivered: Printings | None = None
        self.may_derive = True
        #: False when the source's printings could not be read, so that one error breeds no more.
        self.complete = True

    def number_ids(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Fill each blank `printing_id` and `set_id` with the number of the row's text id.

        The text ids are in `source_printing_id` and `source_set_id`, where the rows have those.
        """
        ways = {"printing_id": self._number_printings, "set_id": ids.number_text_ids}
        for column, number in ways.items():
            if (source := f"source_{column}") in rows:
                given = pl.col(column) if column in rows else pl.lit(None, pl.Int64)
                texts = rows.select(pl.when(given.is_null()).then(source)).to_series()
                numbers = [number(texts)] if texts.count() else []
                rows = rows.with_columns(pl.coalesce(given, *numbers).alias(column))
        return rows

    def _number_printings(self, texts: pl.Series) -> pl.Series:
        """Return the id of the printing that has each text id, or else a hash of the text."""
        known = self.printings.select(text="source_printing_id", number="printing_id")
        rows = texts.to_frame("text").with_row_index()
        numbers = rows.join(known, "text", "left", maintain_order="left")
        if numbers.height > rows.height:  # a text id has passed from one printing to another
            numbers = numbers.unique("index", keep="first", maintain_order=True)
        unknown = numbers.select(pl.when(pl.col("number").is_null()).then("text")).to_series()
        return numbers["number"].fill_null(ids.number_text_ids(unknown))

    def list_nameable(self) -> Printings:
        """Return the printings that a source's names may mean: all but those fetched earlier.

        So fetching a game neither moves a user's rows nor makes their names ambiguous.
        """
        listed = PRINTINGS.to_frame() if self.delivered is None else self.delivered
        is_listed = pl.col("printing_id").is_in(listed["printing_id"].implode())
        return self.printings.filter(~is_fetched() | is_listed)

    def knows(self, printing_ids: pl.Series) -> pl.Series:
        """Mark the ids that belong to one of the catalogue's printings."""
        return printing_ids.is_in(self.printings["printing_id"].implode())

    def set_ids(self, printing_ids: pl.Series) -> pl.Series:
        """Return the id of each printing's set, or null for an unknown printing."""
        sets = self.printings.select("printing_id", "set_id")
        rows = printing_ids.to_frame("printing_id")
        return rows.join(sets, "printing_id", "left", maintain_order="left")["set_id"]

    def describe(self, printing_id: object) -> str:
        """Name a printing for a message, by its id alone if it is unknown."""
        printing = self.printings.filter(pl.col("printing_id") == printing_id)
        return (
            printing.select(description()).item() if printing.height else f"printing {printing_id}"
        )

    def deliver(self, printings: Printings) -> None:
        """Add printings to both `printings` and `delivered`, in place of any with the same ids."""
        new_ids = printings["printing_id"].implode()

        def merge(old: Printings | None) -> Printings:
            """Return the old printings with the new ones added or put in their place, by id."""
            others = [] if old is None else [old.filter(~pl.col("printing_id").is_in(new_ids))]
            return pl.concat([*others, printings]).sort("printing_id")

        self.printings, self.delivered = merge(self.printings), merge(self.delivered)

    def list_printings(self, rows: pl.DataFrame) -> None:
        """Add the source's printings table to the catalogue, and derive no more from names."""
        # A printing that is named by its number keeps its text id.
        texts = self.printings.select("printing_id", stored_text="source_printing_id")
        variant = pl.col("variant")
        rows = rows.join(texts, "printing_id", "left", maintain_order="left").with_columns(
            pl.coalesce("source_printing_id", "stored_text"),
            pl.col("set_slug").max().over("set_id"),
            # "unlimited" beside "Unlimited" would split a print run in two.
            variant.mode().min().over("set_id", variant.str.to_lowercase()),
        )
        self.deliver(_as_printings(rows))
        self.may_derive = False

    def add_named_ids(self, rows: pl.DataFrame) -> None:
        """Add a printing to the catalogue for each row with an unknown id and a set's name.

        It joins the known set of that name, or else a new one. `fair-value` writes such rows.
        """
        rows = _as_printings(rows).with_columns(pl.col(name_keys.PARTS).fill_null(""))
        cards = rows.filter(~self.knows(rows["printing_id"]), pl.col("set_name") != "")
        key = name_keys.set_key(pl.col("set_name"))
        sets = self.list_nameable().unique("set_id").select(known_set="set_id", key=key)
        cards = (
            cards.unique("printing_id", keep="first", maintain_order=True)
            .with_columns(key=key)
            .join(sets.group_by("key").min(), "key", "left", maintain_order="left")
        )
        cards = cards.with_columns(
            set_id=pl.col("known_set").fill_null(ids.digest_all(cards["key"])),
            set_name=pl.col("set_name").first().over("key"),
            written_variant="variant",
        )
        self.deliver(add_printings(self.printings, cards).join(cards, "set_id", "semi"))


def _as_printings(rows: pl.DataFrame) -> Printings:
    """Fit rows to the printings schema, adding missing columns and dropping extra ones."""
    return rows.match_to_schema(PRINTINGS, missing_columns="insert", extra_columns="ignore")


def add_printings(printings: Printings, new: pl.DataFrame) -> Printings:
    """Return the printings with the new ones added, whose edition flags come from their variant.

    In the sets that gain one, `is_unlimited` is worked out again for printings made from names, and
    a new printing takes the set's earlier spelling of its variant.
    """
    words = name_keys.variant_key(pl.col("written_variant"), pl.col("set_name")).str.split(" ")
    flags = {flag: words.list.contains(word) for flag, word in name_keys.FLAGS.items()}
    new = name_keys.add_once(new, ["set_name", "written_variant"], **flags)
    is_touched = pl.col("set_id").is_in(new["set_id"].implode())
    both = pl.concat([printings.filter(is_touched), new], how="diagonal")
    limited = pl.col("is_first_edition") | pl.col("is_shadowless")
    # A set with a limited run calls the rest unlimited. A set with none has no use for the word.
    unlimited = pl.col("is_unlimited") | (~limited & limited.any().over("set_id"))
    # One spelling for each variant, or a print run would fall into several narrow ones.
    variant, is_new = pl.col("variant"), pl.col("written_variant").is_not_null()
    key = name_keys.drop_unlimited(name_keys.variant_key(variant, pl.col("set_name")))
    both = name_keys.add_once(
        both, ["set_name", "variant"], key=key, spelling=name_keys.variant_spelling(variant)
    )
    usual = variant.first().over("set_id", "spelling", "key")
    both = both.with_columns(
        is_unlimited=pl.when(is_derived() | is_new).then(unlimited).otherwise("is_unlimited"),
        variant=pl.when(is_new).then(usual).otherwise(variant),
    )
    return pl.concat([printings.filter(~is_touched), _as_printings(both)]).sort("printing_id")


def read_details(names: pl.DataFrame) -> pl.DataFrame:
    """Fill each name's blank `game`, `set_code` and `rarity` from its `traits`.

    Those are the cells of a source's other descriptive columns, which a home stores with a name.
    """
    headings = pl.col("trait_columns").str.split(" ")
    traits = pl.col("traits").str.split(BETWEEN_TRAITS)
    for detail, pattern in _TRAITS.items():
        place = headings.list.eval(pl.element().str.contains(pattern).arg_true()).list.first()
        trait = traits.list.get(place.fill_null(2**16), null_on_oob=True).replace("", None)
        given = [detail] if detail in names else []
        names = names.with_columns(pl.coalesce(*given, trait).alias(detail))
    return names


def recall_details(printings: Printings, names: pl.DataFrame) -> Printings:
    """Fill each printing's blank language, game, set code and rarity from the names it was given.

    One that still has no language takes that of its set's names, if they give only one.
    """
    language = name_keys.usual_language(pl.col("language"))
    names = read_details(names.select("printing_id", "traits", "trait_columns", language))
    details = names.group_by("printing_id").agg(pl.col("language", *_TRAITS).min())
    both = printings.join(details, "printing_id", "left", maintain_order="left")
    named_language = pl.col("language_right")
    only = (
        pl.when(named_language.drop_nulls().n_unique() == 1)
        .then(named_language.min())
        .over("set_id")
    )
    return both.with_columns(
        *(pl.coalesce(detail, f"{detail}_right") for detail in _TRAITS),
        language=pl.coalesce("language", named_language, only),
    ).select(printings.columns)


def description() -> pl.Expr:
    """Describe a printing or a name, as in `Jungle #11 Snorlax (1st Edition)`."""
    number, variant = (pl.col(column).replace("", None) for column in ("card_number", "variant"))
    parts = ["set_name", "#" + number, pl.col("card_name").replace("", None), "(" + variant + ")"]
    return pl.concat_str(parts, separator=" ", ignore_nulls=True).alias("card")
