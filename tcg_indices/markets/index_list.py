"""Every index that the printings, the tokens and the settings yield, and the groups they form."""

import zlib
from collections.abc import Iterator

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.group_rules import Basket, Benchmark, CardFamily, RawFamily, Section
from tcg_indices.domain.groups import (
    GROUPS,
    INDICES,
    OF_ONE_SET,
    TOKENS,
    Groups,
    Indices,
    Kind,
    Markets,
    group_key,
    market_key,
    split_by_rules,
)
from tcg_indices.domain.names.games import is_fetched
from tcg_indices.domain.schemas import Census, Printings, Tokens
from tcg_indices.domain.settings import Settings
from tcg_indices.markets.cards import basket_members, weightings
from tcg_indices.markets.cards.card_indices import describe_basket, list_family_indices
from tcg_indices.markets.cards.weightings import AtomFacts
from tcg_indices.markets.tokens import token_indices


def find_indices(
    printings: Printings, tokens: Tokens, census: Census, settings: Settings
) -> Indices:
    """List every card index, basket, token index and benchmark that the inputs give, by slug.

    Raise InputError if two of them would have the same slug.
    """
    parts = [
        rows.with_columns(
            group_key=group_key(kind),
            kind=pl.lit(kind.value),
            rules=pl.lit(settings.with_defaults(rules).model_dump_json()),
        ).match_to_schema(INDICES, missing_columns="insert")
        for kind, rules, rows in _list_indices_by_entry(printings, tokens, census, settings)
    ]
    indices = pl.concat([INDICES.to_frame(), *parts]).sort("slug", "set_id")
    _refuse_shared_slugs(indices)
    return indices


def list_groups(indices: Indices, markets: Markets) -> Groups:
    """Return a row for each group of indices that are computed together.

    A group is left out if any market that it reads has never had a price.
    """
    one_each = indices.drop("name").unique("group_key").sort("group_key")
    groups = one_each.rename({"group_key": "key", "group_name": "name"})
    sources = groups.select("key", market="markets").explode("market").drop_nulls()
    sources = sources.join(markets.select("shard", "first_day", market="key"), "market", "left")
    places = sources.group_by("key").agg(
        pl.min("first_day"), pl.first("shard"), is_unpriced=pl.col("shard").has_nulls()
    )
    digests = {
        alike["rules"][0]: _hash_rules(kind, rules) for kind, rules, alike in split_by_rules(groups)
    }
    digest = pl.col("rules").replace_strict(digests, default=None, return_dtype=pl.String)
    share = pl.format("{}-{}-{}", "shard", "weighting", digest)
    return (
        groups.join(places, "key", "left", maintain_order="left")
        .filter(~pl.col("is_unpriced").fill_null(False))
        .with_columns(share=pl.when(pl.col("kind").is_in(OF_ONE_SET)).then(share).otherwise("key"))
        .select(GROUPS.names())
    )


def _hash_rules(kind: Kind, rules: Section) -> str:
    """Return a checksum of a group's kind and of those of its rules that affect its figures."""
    text = rules.model_dump_json(exclude_defaults=True, exclude={"max_level_move"})
    return f"{zlib.crc32(f'{kind}{text}'.encode()):08x}"


def _list_indices_by_entry(
    printings: Printings, tokens: Tokens, census: Census, settings: Settings
) -> Iterator[tuple[Kind, Section, pl.DataFrame]]:
    """Yield (kind, rules, index rows) for each family, basket, token index and benchmark."""
    facts = weightings.gather_evidence(census, printings)
    priced = facts.filter("set_is_priced")
    raw, graded = priced.filter("is_raw"), priced.filter(~pl.col("is_raw"))
    only_raw = raw.join(graded, "set_id", "anti")
    for family in settings.card_families:
        covered = printings.join(only_raw, "set_id", "anti", maintain_order="left")
        yield (
            Kind.FAMILY,
            family,
            _make_family_rows(family, covered, facts.filter(~pl.col("is_raw"))),
        )
    for raw_family in settings.raw_families if raw.height else ():
        covered = _suffix_clashing_slugs(
            printings.join(raw, "set_id", "semi", maintain_order="left")
        )
        yield Kind.RAW_FAMILY, raw_family, _make_family_rows(raw_family, covered, raw)
    for basket in basket_members.list_baskets(settings, facts, printings):
        yield Kind.BASKET, basket, make_basket_row(basket, printings, facts)
    if tokens["quoted"].any():
        for slug, index in token_indices.get_token_indices(settings).items():
            rows = _make_token_row(slug, index.name or slug, Kind.TOKENS)
            parent = pl.lit(index.parent, pl.String)
            yield (
                Kind.TOKENS,
                index,
                rows.with_columns(parent=parent, weighting=pl.lit(index.weighting)),
            )
    for slug, symbol in token_indices.find_benchmarks(settings, tokens).items():
        yield (
            Kind.BENCHMARK,
            Benchmark(symbol=symbol),
            _make_token_row(slug, symbol, Kind.BENCHMARK),
        )


def _suffix_clashing_slugs(printings: Printings) -> Printings:
    """Add `-own` to the `set_slug` of a user's set if a set from a price service has it too."""
    fetched, slug = printings.filter(is_fetched()), pl.col("set_slug")
    shares_its_slug = slug.is_in(fetched["set_slug"].implode())
    is_own = ~pl.col("set_id").is_in(fetched["set_id"].implode())
    return printings.with_columns(
        pl.when(shares_its_slug & is_own).then(slug + "-own").otherwise(slug)
    )


def _make_family_rows(
    family: CardFamily | RawFamily, printings: Printings, facts: AtomFacts
) -> pl.DataFrame:
    """List a card family's indices, each with its set's weighting and the key of its market."""
    chosen = (
        facts.unique("set_id").group_by("set_id").agg(weighting=weightings.choose_weighting(family))
    )
    with_no_rows = "price" if family.weighting == "auto" else family.weighting
    return (
        list_family_indices(printings, family)
        .join(chosen, "set_id", "left")
        .with_columns(
            pl.col("weighting").fill_null(with_no_rows),
            markets=pl.concat_list(market_key()),
        )
    )


def make_basket_row(basket: Basket, printings: Printings, facts: AtomFacts) -> pl.DataFrame:
    """Return a basket's one row for the list of indices, with its weighting and markets.

    Its markets are the sets in which an atom that it may hold has a fair value.
    """
    covered = basket_members.select_printings(basket, printings)
    sets = (
        weightings.keep_valued(facts, basket).join(covered, "printing_id", "semi").unique("set_id")
    )
    markets = sets.sort("set_id").select(market_key()).to_series()
    return describe_basket(basket, covered).with_columns(
        weighting=pl.lit(sets.select(weightings.choose_weighting(basket)).item()),
        markets=markets.implode(),
    )


def _make_token_row(slug: str, name: str, kind: Kind) -> pl.DataFrame:
    """Return the one row that a token index or a benchmark has in the list of indices."""
    row = {"slug": slug, "family": slug, "name": name, "group_name": name}
    return pl.DataFrame([row | {"scope_type": kind.value, "markets": [TOKENS]}])


def _refuse_shared_slugs(indices: Indices) -> None:
    """Raise InputError, naming both, if two indices would have the same slug."""
    shared = indices.filter(pl.col("slug").is_duplicated()).head(2)
    if shared.height:
        where = pl.coalesce(pl.format("set {}", "set_id"), "scope_type")
        first, second = shared.select(pl.format('"{}" ({})', "name", where)).to_series()
        raise InputError(
            f"{first} and {second} would share the slug {shared['slug'][0]}. Give one of them "
            "another `set_slug`, variant, suffix or slug."
        )
