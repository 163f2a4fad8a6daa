"""Gives a service's sets their ids and slugs, and chooses among them by pattern."""

from collections.abc import Callable
from fnmatch import fnmatchcase
from typing import Annotated

import polars as pl

from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.names.slugs import slug_of, slugify
from tcg_indices.domain.names.spelling import find_nearest
from tcg_indices.domain.schemas import Schema
from tcg_indices.ingest.fetching.followed_games import ALL_SETS, QUIRKS, Game
from tcg_indices.ingest.identity.ids import number_text_ids
from tcg_indices.storage.files.inputs import Inputs

#: A service's sets, in the order in which they may choose a slug.
SERVICE_SETS = Schema(
    {
        "set_key": pl.String(),  # the service's own id
        "set_name": pl.String(),
        "listed_name": pl.String(),  # with any code in front
        "set_code": pl.String(),
        "release_date": pl.Date(),
    }
)
PLACED_SETS = Schema({**SERVICE_SETS, "set_id": pl.Int64(), "set_slug": pl.String()})

ServiceSets = Annotated[pl.DataFrame, SERVICE_SETS]
PlacedSets = Annotated[pl.DataFrame, PLACED_SETS]


def place_sets(game: Game, sets: ServiceSets, inputs: Inputs) -> PlacedSets:
    """Give each set its id and a slug: the one it has in the home, or else the best free one."""
    prefix = "mtgjson-set-" if game.is_magic else "tcgplayer-group-"
    sets = sets.with_columns(set_id=number_text_ids(prefix + sets["set_key"]))
    slugs = dict(inputs.printings.select("set_id", "set_slug").unique("set_id").rows())
    wishes = sets.select("set_id", *_list_slugs(game))
    # A set of the user's with only graded prices has no raw index, so it can share its slug.
    raw = inputs.census.filter(pl.col("grader") == RAW)["printing_id"]
    blocking = inputs.printings.filter(is_fetched() | pl.col("printing_id").is_in(raw.implode()))
    taken = set(blocking["set_slug"].unique())
    runs = QUIRKS["slugs"]["print_runs"]
    taken |= {f"{slug}-{run}" for slug in {*taken, *wishes["plain"]} for run in runs}
    for set_id, *choices in wishes.rows():
        if set_id not in slugs:
            slugs[set_id] = next((slug for slug in choices if slug not in taken), choices[-1])
            taken.add(slugs[set_id])
    slug = pl.col("set_id").replace_strict(slugs, default=None, return_dtype=pl.String)
    return sets.with_columns(set_slug=slug).select(PLACED_SETS.names())


def choose_sets(game: Game, sets: PlacedSets, say: Callable[[str], None]) -> PlacedSets:
    """Return the sets whose slug or code matches one of the game's `sets` patterns.

    Warn through `say` of a pattern that matches none, and raise `InputError` if all do so.
    """
    if ALL_SETS in game.sets:
        return sets
    names = sets.select(
        "set_slug", *_list_slugs(game), slug_of(pl.col("set_code").fill_null(""))
    ).rows()
    chosen = set()
    for written in game.sets:
        pattern = _tidy_pattern(written)
        patterns = [pattern, f"{game.key}-{pattern}"] if pattern else []
        fitting = {own[0] for own in names if any(fnmatchcase(n, p) for n in own for p in patterns)}
        if not fitting:
            nearest = find_nearest(f"{game.key}-{pattern}", sets["set_slug"], 3, cutoff=0)
            no_match = f"No set of {game.key} fits {written!r}. The nearest: {', '.join(nearest)}."
            if len(game.sets) > 1:
                say(f"Warning: {no_match}")
        chosen |= fitting
    if not chosen:
        raise InputError(f"{no_match} In a pattern, * stands for any text.")
    return sets.filter(pl.col("set_slug").is_in(chosen))


def _list_slugs(game: Game) -> list[pl.Expr]:
    """Return expressions for a set's three possible slugs: by name, with its code, with its key."""

    def make_slug(*parts: str | pl.Expr) -> pl.Expr:
        return slug_of(pl.concat_str(pl.lit(game.key), *parts, separator=" "))

    keyed = make_slug("set_name", "set_key")
    plain = pl.when(slug_of(pl.col("set_name")) != "").then(make_slug("set_name")).otherwise(keyed)
    coded = pl.when(pl.col("listed_name") != pl.col("set_name")).then(make_slug("listed_name"))
    return [plain.alias("plain"), coded.otherwise(plain).alias("coded"), keyed.alias("keyed")]


def _tidy_pattern(pattern: str) -> str:
    """Return a pattern in the letters of a slug: `neo-*` for `Neo *`."""
    # Letters stand in for the stars while the rest is made a slug.
    return slugify(pattern.replace("*", "xstarx")).replace("xstarx", "*")
