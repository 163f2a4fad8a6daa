"""Finds cards, sets and indices by the words that people type, in any order and with typos."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.atoms import CONDITIONS, RAW
from tcg_indices.domain.names import labels
from tcg_indices.domain.names.everyday_words import ENGLISH, UNLIMITED, WORDS
from tcg_indices.domain.names.set_names import read_set_name
from tcg_indices.ingest.identity import descriptions, name_keys
from tcg_indices.queries.caching import cache_until_changed
from tcg_indices.queries.cards.card_details import PRINTING, Cards, read_printings
from tcg_indices.queries.reader import Reader
from tcg_indices.queries.word_index import WordIndex
from tcg_indices.storage.sql import tables

_GRADERS = ["psa", "bgs", "cgc", "sgc"]
#: The 102 of 4/102.
_SET_SIZE = r"(?<=\d)/[A-Za-z]*0*(\d+)"
#: These remarks make no card a less likely answer. They are found among the `unwritten` words.
_ORDINARY = r"\b(?:unlimited|holofoil|normal)\b"
_CARD_WEIGHTS = {
    "own_name": 1.0,
    "card_number": 0.85,
    "remarks": 0.85,
    "unwritten": 0.84,
    "set_name": 0.75,
    "set_words": 0.74,
    "source_printing_id": 0.6,
}


def filter_by_words(rows: pl.DataFrame, typed: str, *columns: str) -> pl.DataFrame:
    """Keep the rows that contain every typed word in these columns, in their order.

    Case and accents are ignored. A blank search keeps all rows.
    """
    if not typed.split():
        return rows
    text = pl.concat_str(columns, separator=" ", ignore_nulls=True)
    wanted = pl.select(name_keys.fold(pl.lit(typed))).item().split()
    # A number counts only from its start, so that "psa 9" does not find 1999.
    patterns = [(r"(^|\D)" if w[:1].isdigit() else "") + pl.escape_regex(w) for w in ["", *wanted]]
    has_all = pl.all_horizontal(pl.first().str.contains(pattern) for pattern in patterns)
    return rows.filter(rows.select(name_keys.fold(text)).select(has_all).to_series())


@dataclass(frozen=True)
class SearchResults:
    """What a search found. Each frame has the best match first, with `score` and `every_word`."""

    cards: Cards
    #: Each with its `set_id`, `set_name`, `set_slug`, `set_label` and number of `cards`.
    sets: pl.DataFrame
    #: Each with its `slug`, `name`, `scope_type` and `label`.
    indices: pl.DataFrame
    #: The grader and grade that were typed, such as "psa 9".
    grade: tuple[str, float] | None
    #: Each typed word that was taken for a typo, and the word that was used for it.
    corrections: dict[str, str]


class _Searchable(NamedTuple):
    cards: WordIndex
    sets: WordIndex
    indices: WordIndex
    #: A regular expression for the name of any grader.
    graders: str


def search(reader: Reader, typed: str) -> SearchResults:
    """Find the cards, sets and indices that fit the typed words best, allowing for typos.

    A grade among the words, such as `psa 9`, is returned apart and does not narrow the cards.
    """
    *kinds, graders = _index_home(reader)
    size = re.search(_SET_SIZE, typed := typed[:200])
    typed = re.sub(rf"(?i)\b({graders})(?=\d)", r"\1 ", re.sub(_SET_SIZE, "", typed))
    rest, grade = _take_out_grade(typed, graders)
    searches = list(zip(kinds, (rest, rest, typed), strict=True))
    ranked = [kind.rank(words) for kind, words in searches]
    if size:
        is_of_that_size = pl.col("set_size").eq_missing(size[1])
        ranked[0] = ranked[0].sort(is_of_that_size, descending=True, maintain_order=True)
    # Where one kind has every word, another's partial matches are noise.
    if any(rows["every_word"].any() for rows in ranked):
        ranked[1:] = [rows.filter("every_word") for rows in ranked[1:]]
    corrections = [
        (not rows["every_word"][0], kind.list_corrections(words, rows))
        for (kind, words), rows in zip(searches, ranked, strict=True)
        if rows.height
    ]
    _, fewest = min(corrections, key=lambda pair: (pair[0], len(pair[1])), default=(True, {}))
    cards = ranked[0].drop("own_name", "remarks", "unwritten", "rank_size", "set_words", "set_size")
    return SearchResults(
        cards, ranked[1].drop("set_words"), ranked[2].drop("set_words"), grade, fewest
    )


def list_example_cards(reader: Reader) -> Cards:
    """Return up to eight of the printings with the largest market cap, no two with one card name.

    Each has that market cap as `size`.
    """
    cards = _index_home(reader).cards.rows.top_k(1000, by="size").drop_nulls("size")
    return (
        cards.sort("size", descending=True).filter(pl.col("card_name").is_first_distinct()).head(8)
    )


def _take_out_grade(typed: str, graders: str) -> tuple[str, tuple[str, float] | None]:
    """Split a search into its other words and the grader and grade it names, if any."""
    conditions = "|".join(CONDITIONS)
    graded = rf"(?i)\b({graders})\b\s*(10|[1-9](?:\.5)?)?(?!\d)"
    raw = rf"(?i)\b(?:raw|ungraded|near mint|nm)\b\s*({conditions})?\b"
    grade = None
    if match := re.search(raw, typed):
        grade = RAW, CONDITIONS[(match[1] or "NM").upper()]
    if (match := re.search(graded, typed)) and match[2]:
        grade = match[1].upper(), float(match[2])
    return re.sub(raw, " ", re.sub(graded, " ", typed)), grade


@cache_until_changed
def _index_home(reader: Reader) -> _Searchable:
    """Index the words of the home's cards, sets and indices, and cache that until a run changes it.

    A card's `size` is its market cap.
    """
    index, member = tables.indices.c, tables.index_constituents.c
    worth = member.last_weight * index.current_value * index.current_divisor
    of_sets = sa.select(index.id).where(index.scope_type == "set", ~index.retired).correlate(None)
    held = (
        sa.select(member.printing_id, sa.cast(worth, sa.Double).label("size"))
        .join(tables.indices, index.id == member.index_id)
        .where(member.index_id.in_(of_sets))
    )
    sizes = reader.frame(held).drop_nulls().group_by("printing_id").sum()
    # A set that was removed keeps its printings, and has only retired indices.
    live = reader.frame(sa.select(index.set_id).where(~index.retired))
    cards = read_printings(reader).join(live, "set_id", "semi").join(sizes, "printing_id", "left")
    details = reader.inputs.printings.drop(pl.selectors.by_name(PRINTING[1:]), "listed")
    cards = cards.join(details, "printing_id", "left")
    sets = cards.group_by("set_id", "set_name", "set_slug").agg(
        pl.sum("size"), pl.min("game"), cards=pl.len()
    )
    listed = sa.select(
        *index["slug", "name", "scope_type", "set_id"], index.constituent_count.label("size")
    )
    indices = reader.frame(listed.where(index.same_as.is_(None), ~index.retired))
    graders = {*_GRADERS, *reader.export().names.graders.values()} - {RAW}
    words = _list_set_words(sets)
    sets = sets.join(words.drop("set_size"), "set_id").with_columns(set_label=labels.set_label())
    indices = indices.join(words.drop("set_size"), "set_id", "left").drop("set_id")
    indices = indices.with_columns(label=labels.index_label())
    cards = _add_rank_sizes(_add_card_words(cards.join(words, "set_id")))
    return _Searchable(
        WordIndex(cards.sort("printing_id"), _CARD_WEIGHTS, "rank_size"),
        WordIndex(
            sets.sort("set_slug"),
            {"set_label": 1.0, "set_name": 0.95, "set_slug": 0.9, "set_words": 0.85},
        ),
        WordIndex(
            indices.sort("slug"), {"label": 0.95, "name": 0.9, "slug": 0.9, "set_words": 0.8}
        ),
        "|".join(map(re.escape, sorted(graders))),
    )


def _list_set_words(sets: pl.DataFrame) -> pl.DataFrame:
    """Return each `set_id` with the other words that it is known by, and its printed size."""
    rows = []
    for set_id, name, game in sets["set_id", "set_name", "game"].rows():
        read = read_set_name(name, game)
        words, size = [game or "", WORDS["search"].get(read.language, "")], None
        for known in read.known[:1]:
            words += [known.name, *known.series, *sorted(known.prefixes.union(*known.names))]
            words += ["set"] * ("base" in words)
            size = None if read.language else known.size
        rows.append((set_id, " ".join(words), size))
    schema = {"set_id": pl.Int64(), "set_words": pl.String(), "set_size": pl.String()}
    return pl.DataFrame(rows, schema, orient="row")


def _add_card_words(cards: pl.DataFrame) -> pl.DataFrame:
    """Add each card's `own_name`, the `remarks` written around it, and its `unwritten` words.

    The last are what a collector may call a Pokémon card, such as `rainbow` or `unlimited`. A
    Pokémon card also gets its `known_set` and `edition`.
    """
    is_pokemon = descriptions.add_set_facts(cards.select("set_name", "game"))["is_pokemon"]
    described = descriptions.describe_printings(cards.filter(is_pokemon))
    finish, language = pl.col("finish").replace("", "holo"), pl.col("language")
    unwritten = pl.concat_list("styles", "edition", finish, language).list.drop_nulls()
    search_words = pl.element().replace(WORDS["search"])
    words = described.select(
        "printing_id",
        "known_set",
        "edition",
        own_name="name_text",
        # A foreign card is one more word away from a search that names no language.
        remarks=pl.concat_str(
            pl.col("remarks").str.replace_all(_ORDINARY, ""),
            pl.when(language != ENGLISH).then(language),
            separator=" ",
            ignore_nulls=True,
        ),
        unwritten=unwritten.list.eval(search_words).list.join(" "),
    )
    return cards.join(words, "printing_id", "left").with_columns(
        own_name=pl.coalesce("own_name", "card_name"), remarks=pl.coalesce("remarks", "variant")
    )


def _add_rank_sizes(cards: pl.DataFrame) -> pl.DataFrame:
    """Replace `known_set` and `edition` by `rank_size`, the market cap that ranks a printing.

    A card's plainest unlimited printing is raised above its 1st Edition and Shadowless ones.
    """
    is_limited = pl.any_horizontal(
        "is_first_edition", "is_shadowless", pl.col("edition") != UNLIMITED
    ).fill_null(False)
    # A grader may list a first edition as a set of its own.
    whole_set = pl.coalesce("known_set", pl.col("set_id").cast(pl.String))
    card = whole_set, name_keys.number_key(pl.col("card_number")), pl.col("own_name")
    above_limited = pl.when(is_limited).then(pl.col("size").fill_null(0) + 1).max().over(*card)
    extras = pl.when(~is_limited).then(pl.col("remarks").fill_null("").str.count_matches(r"\w+"))
    is_plainest = extras == extras.min().over(*card)
    rank_size = pl.max_horizontal("size", pl.when(is_plainest).then(above_limited))
    return cards.with_columns(rank_size=rank_size).drop("known_set", "edition")
