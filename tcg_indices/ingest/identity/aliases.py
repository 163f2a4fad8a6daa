"""Applies the user's aliases table, which says that two spellings are one card."""

import polars as pl

from tcg_indices.domain.schemas import WRITTEN, CardNames
from tcg_indices.ingest.identity import name_keys, titles
from tcg_indices.ingest.identity.name_keys import PARTS

#: In place of a table, in the rows of a home's names that are aliases.
TABLE = "aliases"
SAME_AS = [f"same_as_{part}" for part in PARTS]
_KEYS = [f"{part}_alias_key" for part in PARTS]


def merge(stored_names: CardNames, new: CardNames | None) -> CardNames:
    """Return the stored aliases and the new ones, a new one replacing a stored one of its name.

    Aliases with no target are left out, so a new one with none withdraws the stored one.
    """
    rules = stored_names.filter(table=TABLE)
    rules = rules if new is None else pl.concat([rules, new])
    latest = rules.unique(list(WRITTEN), keep="last", maintain_order=True)
    return latest.filter(pl.any_horizontal(pl.col(*SAME_AS, "printing_id").is_not_null()))


def _add_keys(tidy: pl.DataFrame) -> pl.DataFrame:
    """Add the normalised set, number, name and variant by which aliases are matched."""
    # Apostrophes and symbols count here, since they may be the very difference.
    name = pl.col("card_name").str.to_lowercase().str.replace_all("’", "'")
    keys = [
        name_keys.set_key(pl.col("set_name")),
        name_keys.number_key(pl.col("card_number")),
        name,
        name_keys.variant_spelling(pl.col("variant")),
    ]
    return tidy.with_columns(value.alias(key) for key, value in zip(_KEYS, keys, strict=True))


def apply(names: pl.DataFrame, aliases: pl.DataFrame) -> pl.DataFrame:
    """Rewrite the card names that an alias fits, adding `is_aliased`, `alias` and `alias_id`.

    An alias fits all names that agree with the parts it fills in, and the one with the most parts
    wins. `alias` is its row number, and `alias_id` the printing id that it gives, if any.
    """
    names = names.with_columns(
        is_aliased=False, alias=pl.lit(None, pl.UInt32), alias_id=pl.lit(None, pl.Int64)
    )
    if aliases.is_empty():
        return names
    tidy = _add_keys(titles.tidy(names))
    rules = (
        _add_keys(titles.tidy(aliases)).with_row_index("alias").rename({"printing_id": "alias_id"})
    )
    given = [pl.col(key) != "" for key in _KEYS]
    # A card with no variant is not all its variants.
    given[3] = pl.any_horizontal(given[1:]).alias(_KEYS[3])
    hits = []
    for used, some in rules.group_by(given):
        on = [key for key, is_used in zip(_KEYS, used, strict=True) if is_used]
        if on:
            fit = tidy.select("entry", *PARTS, *on).join(
                some.select("alias", "alias_id", *SAME_AS, *on), on
            )
            hits.append(fit.drop(on).with_columns(fullness=len(on)))
    if not hits:
        return names
    best = pl.concat(hits).sort("fullness", "alias").unique("entry", keep="last")
    new = {part: pl.coalesce(f"same_as_{part}", part) for part in PARTS}
    of_cards = best.filter(pl.any_horizontal(pl.col(*SAME_AS[1:], "alias_id").is_not_null()))
    cleared = dict.fromkeys(["subject", "finish", "traits"], pl.lit(None, pl.String))
    rewritten = of_cards.select(
        "entry", **{**new, "variant": new["variant"].replace("-", "")}, **cleared
    )
    return (
        names.update(rewritten, "entry", include_nulls=True)
        .update(best.select("entry", "alias", "alias_id", set_name=new["set_name"]), "entry")
        .with_columns(is_aliased=pl.col("entry").is_in(of_cards["entry"].implode()))
    )
