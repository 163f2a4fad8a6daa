"""The names of the best-known games, and a test for printings that came from a price service."""

import polars as pl

from tcg_indices.domain.names.slugs import slug_of

#: By key: the game's title, and then the slugs of its other names.
_NAMES = {
    "pokemon": ["Pokémon", "pokemon-tcg"],
    "pokemon-japan": ["Pokémon Japan", "pokemon-japanese", "japanese-pokemon"],
    "magic": ["Magic", "magic-the-gathering", "mtg"],
    "yugioh": ["Yu-Gi-Oh!", "yu-gi-oh"],
    "one-piece": ["One Piece", "one-piece-card-game"],
    "lorcana": ["Lorcana", "lorcana-tcg", "disney-lorcana"],
}
_KEYS = {other: key for key, (_, *others) in _NAMES.items() for other in others}


def game_key(name: pl.Expr) -> pl.Expr:
    """Return one slug for all spellings of a game: `magic` for "Magic: The Gathering" and "MTG"."""
    return slug_of(name).replace(_KEYS)


def game_title(key: str) -> str:
    """Return the name by which a game is shown, such as "Pokémon" for `pokemon`."""
    return _NAMES[key][0] if key in _NAMES else key.replace("-", " ").title()


def is_fetched() -> pl.Expr:
    """Test whether a printing came from TCGCSV or MTGJSON, by its `source_printing_id`."""
    text_id = pl.col("source_printing_id")
    return text_id.str.contains(r"^(?:tcgplayer-\d+|mtgjson-[0-9a-f-]+)-").fill_null(False)
