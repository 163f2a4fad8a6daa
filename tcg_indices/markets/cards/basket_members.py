"""Which baskets exist, and which printings each may hold."""

from collections.abc import Iterator, Sequence

import polars as pl

from tcg_indices.domain.group_rules import Basket
from tcg_indices.domain.names.games import game_key, game_title
from tcg_indices.domain.schemas import Printings
from tcg_indices.domain.settings import DEFAULT_BASKETS, Settings
from tcg_indices.markets.cards.named_sets import is_in_named_sets
from tcg_indices.markets.cards.weightings import AtomFacts

SETS_FOR_A_MARKET = 5
_SUGGESTIONS = 3
_YEAR = pl.coalesce(
    pl.col("release_date").dt.year(),
    pl.col("set_name").str.extract(r"^\s*([0-9]{4})(?:[^0-9]|$)").cast(pl.Int32),
)
_NAMED_IN = {
    "games": "game",
    "sets": "set_slug",
    "exclude_sets": "set_slug",
    "cards": "card_name",
    "variants": "variant",
}


def list_baskets(settings: Settings, facts: AtomFacts, printings: Printings) -> list[Basket]:
    """Return the settings' baskets or, if they have no such list, the default ones.

    A default basket needs five priced sets, and a slug that no token index has.
    """
    if settings.baskets is not None:
        return settings.baskets
    graded = facts.filter("valued", grader="PSA")
    raw = facts.filter("is_raw", "set_is_priced")
    defaults = [
        basket
        for basket in DEFAULT_BASKETS
        if (raw if basket.conditions else graded)["set_id"].n_unique() >= SETS_FOR_A_MARKET
    ]
    by_game = _list_game_baskets(printings.join(raw, "printing_id", "semi"))
    taken = {index.slug for index in settings.tokens}
    return [basket for basket in [*defaults, *by_game] if basket.slug not in taken]


def _list_game_baskets(priced: Printings) -> list[Basket]:
    """Return a basket of ungraded cards for each game with five or more sets among `priced`.

    Return none unless the printings are of at least two games.
    """
    sets = priced.select("set_id", "game").unique().with_columns(game_key(pl.col("game")))
    games = sets.filter(pl.col("game") != "").group_by("game").agg(pl.col("set_id").n_unique())
    large = games.filter(pl.col("set_id") >= SETS_FOR_A_MARKET, pl.len() > 1)["game"].sort()
    market = next(basket for basket in DEFAULT_BASKETS if basket.conditions)
    return [
        market.model_copy(
            update={"slug": f"{game}-raw", "name": f"{game_title(game)} Raw", "games": [game]}
        )
        for game in large
        if f"{game}-raw" != market.slug
    ]


def select_printings(basket: Basket, printings: Printings) -> Printings:
    """Return the printings that pass all of the basket's filters, such as `sets` and `years`."""
    tests = [_YEAR.is_between(*basket.years)] if basket.years else []
    for setting in (*_NAMED_IN, "printings"):
        if wanted := getattr(basket, setting):
            passes = _passes(setting, wanted, printings)
            tests.append(~passes if setting == "exclude_sets" else passes)
    return printings.filter(True, *tests)


def describe_unmatched(basket: Basket, printings: Printings) -> Iterator[str]:
    """Yield a warning for each of a basket's filter values that matches no printing.

    It suggests the nearest names. Yield one too if the filters together leave the basket empty.
    """
    for setting, column in _NAMED_IN.items():
        for wanted in getattr(basket, setting):
            names = printings.select(pl.col(column).drop_nulls().unique().sort())
            if not printings.select(_passes(setting, [wanted], printings).any()).item():
                hint = _suggest_names(wanted, names[column].to_list())
                yield f'In the basket {basket.slug}, {setting} = "{wanted}" matches nothing.{hint}'
    known_ids = {*printings["printing_id"].cast(pl.String), *printings["source_printing_id"]}
    if unknown := [str(wanted) for wanted in basket.printings if str(wanted) not in known_ids]:
        yield f"In the basket {basket.slug}, no printing has the id {', '.join(unknown[:10])}."
    if basket.years and printings.filter(_YEAR.is_between(*basket.years)).is_empty():
        first, last = printings.select(first=_YEAR.min(), last=_YEAR.max()).row(0)
        hint = f"They are from {first} to {last}." if first else "Give printings a `release_date`."
        yield f"In the basket {basket.slug}, no printing is of {list(basket.years)}. {hint}"
    elif select_printings(basket, printings).is_empty():
        yield f"The basket {basket.slug} is empty: no printing passes all of its tests."


def _passes(setting: str, wanted: Sequence[str], printings: Printings) -> pl.Expr:
    """Test whether a printing matches any of the `wanted` values of one basket setting.

    For `sets` and `exclude_sets`, a value may also be a set's everyday name, such as `Base Set`.
    """
    fits = _matches(setting, wanted)
    return fits | is_in_named_sets(wanted, printings) if setting.endswith("sets") else fits


def _matches(setting: str, wanted: Sequence[str | int]) -> pl.Expr:
    """Test whether a printing's own columns match any `wanted` value of one basket setting.

    Printings match by id, games by any spelling, cards and variants by whole words, and sets by
    slug, with `*` as a wildcard.
    """
    texts = pl.Series([str(value) for value in wanted])
    if setting == "printings":
        ids = (pl.col(name).cast(pl.String) for name in ("printing_id", "source_printing_id"))
        return pl.any_horizontal(id_.is_in(texts.implode()) for id_ in ids).fill_null(False)
    column = pl.col(_NAMED_IN[setting])
    if setting == "games":
        keys = pl.select(game_key(pl.lit(texts))).to_series()
        return game_key(column).is_in(keys.implode()).fill_null(False)
    if setting in ("cards", "variants"):
        phrases = pl.select(_spaced_words(pl.lit(texts))).to_series()
        with_words = phrases.filter(phrases != "  ").to_list()
        return _spaced_words(column).str.contains_any(with_words) if with_words else pl.lit(False)
    patterns = (
        texts.str.to_lowercase().str.escape_regex().str.replace_all(r"\*", ".*", literal=True)
    )
    return column.str.contains(f"^(?:{'|'.join(patterns)})$")


def _spaced_words(text: pl.Expr) -> pl.Expr:
    """Reduce text to lower-case, unaccented words, with a space before and after each.

    A symbol such as ♀ counts as a word.
    """
    plain = text.str.normalize("NFKD").str.replace_all("[\u0300-\u036f'’]", "").str.to_lowercase()
    words = plain.str.extract_all(r"[\p{L}\p{M}\p{N}]+|\p{So}").list.join(" ")
    return pl.lit(" ") + words + pl.lit(" ")


def _suggest_names(wanted: str, names: list[str]) -> str:
    """Return a sentence suggesting the names most like `wanted`, or "" if there are none."""
    from rapidfuzz import process, utils

    ranked = process.extract(wanted, names, processor=utils.default_process, limit=_SUGGESTIONS)
    nearest = [name for name, _, _ in ranked if name]
    return f" The nearest: {', '.join(nearest)}." if nearest else ""
