"""Which baskets exist, and which printings each may hold."""

from collections.abc import Iterator, Sequence

import polars as pl

from tcg_indices.domain.group_rules import Basket
from tcg_indices.domain.names.games import game_key, game_title
from tcg_indices.domain.schemas import Printings
from tcg_indices.domain.settings import DEFAULT_BASKETS, Settings
from tcg_indices.markets.cards.named_sets import is_in_named_sets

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


def list_baskets(settings: Settings, known: pl.DataFrame, printings: Printings) -> list[Basket]:
    """Return the settings' baskets, else the default ones for which there are enough priced sets.

    `known` is from `weights.evidence`.
    """
    if settings.baskets is not None:
        return settings.baskets
    graded = known.filter("valued", grader="PSA")
    raw = known.filter("is_raw", "set_is_priced")
    defaults = [
        basket
        for basket in DEFAULT_BASKETS
        if (raw if basket.conditions else graded)["set_id"].n_unique() >= SETS_FOR_A_MARKET
    ]
    by_game = _list_game_baskets(printings.join(raw, "printing_id", "semi"))
    taken = {index.slug for index in settings.tokens}
    return [basket for basket in [*defaults, *by_game] if basket.slug not in taken]


def _list_game_baskets(priced: Printings) -> list[Basket]:
    """Return a raw basket for each game with enough sets, if the printings are of several games."""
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


def selected(basket: Basket, printings: Printings) -> Printings:
    """Return the printings that pass every test that the basket names."""
    tests = [_YEAR.is_between(*basket.years)] if basket.years else []
    for setting in (*_NAMED_IN, "printings"):
        if wanted := getattr(basket, setting):
            passes = _passes(setting, wanted, printings)
            tests.append(~passes if setting == "exclude_sets" else passes)
    return printings.filter(True, *tests)


def doubts(basket: Basket, printings: Printings) -> Iterator[str]:
    """Yield a sentence for each selector that matches nothing, with the nearest names."""
    for setting, column in _NAMED_IN.items():
        for wanted in getattr(basket, setting):
            names = printings.select(pl.col(column).drop_nulls().unique().sort())
            if not printings.select(_passes(setting, [wanted], printings).any()).item():
                hint = _nearest(wanted, names[column].to_list())
                yield f'In the basket {basket.slug}, {setting} = "{wanted}" matches nothing.{hint}'
    known = {*printings["printing_id"].cast(pl.String), *printings["source_printing_id"]}
    if unknown := [str(wanted) for wanted in basket.printings if str(wanted) not in known]:
        yield f"In the basket {basket.slug}, no printing has the id {', '.join(unknown[:10])}."
    if basket.years and printings.filter(_YEAR.is_between(*basket.years)).is_empty():
        first, last = printings.select(first=_YEAR.min(), last=_YEAR.max()).row(0)
        hint = f"They are from {first} to {last}." if first else "Give printings a `release_date`."
        yield f"In the basket {basket.slug}, no printing is of {list(basket.years)}. {hint}"
    elif selected(basket, printings).is_empty():
        yield f"The basket {basket.slug} is empty: no printing passes all of its tests."


def _passes(setting: str, wanted: Sequence[str], printings: Printings) -> pl.Expr:
    """Mark the printings that fit any of the setting's values. A set may be given by its name."""
    fits = _matches(setting, wanted)
    return fits | is_in_named_sets(wanted, printings) if setting.endswith("sets") else fits


def _matches(setting: str, wanted: Sequence[str | int]) -> pl.Expr:
    """Mark the printings that fit any of the setting's values."""
    texts = pl.Series([str(value) for value in wanted])
    if setting == "printings":
        ids = (pl.col(name).cast(pl.String) for name in ("printing_id", "source_printing_id"))
        return pl.any_horizontal(id_.is_in(texts.implode()) for id_ in ids).fill_null(False)
    column = pl.col(_NAMED_IN[setting])
    if setting == "games":
        keys = pl.select(game_key(pl.lit(texts))).to_series()
        return game_key(column).is_in(keys.implode()).fill_null(False)
    if setting in ("cards", "variants"):
        phrases = pl.select(_words(pl.lit(texts))).to_series()
        with_words = phrases.filter(phrases != "  ").to_list()
        return _words(column).str.contains_any(with_words) if with_words else pl.lit(False)
    patterns = (
        texts.str.to_lowercase().str.escape_regex().str.replace_all(r"\*", ".*", literal=True)
    )
    return column.str.contains(f"^(?:{'|'.join(patterns)})$")


def _words(text: pl.Expr) -> pl.Expr:
    """Return the words of a text in lower case, between spaces. A symbol such as ♀ is a word."""
    plain = text.str.normalize("NFKD").str.replace_all("[\u0300-\u036f'’]", "").str.to_lowercase()
    words = plain.str.extract_all(r"[\p{L}\p{M}\p{N}]+|\p{So}").list.join(" ")
    return pl.lit(" ") + words + pl.lit(" ")


def _nearest(wanted: str, names: list[str]) -> str:
    """Return a sentence suggesting the names most like `wanted`, or "" if there are none."""
    from rapidfuzz import process, utils

    ranked = process.extract(wanted, names, processor=utils.default_process, limit=_SUGGESTIONS)
    near = [name for name, _, _ in ranked if name]
    return f" The nearest: {', '.join(near)}." if near else ""
