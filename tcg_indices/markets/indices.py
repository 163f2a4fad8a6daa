"""Every index that the printings, the tokens and the settings yield, and the groups they form."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import polars as pl

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.groups import TOKENS, IndexGroup, Kind, group_key, market_of
from tcg_indices.domain.rules import Basket, Benchmark, CardFamily, RawFamily, Section
from tcg_indices.domain.schemas import Census, Printings, Schema, Tokens
from tcg_indices.domain.settings import Settings
from tcg_indices.markets.cards import baskets, weights
from tcg_indices.markets.cards.indices import basket_index, family_indices
from tcg_indices.markets.tokens import indices as token_indices

INDICES = Schema(
    {
        **dict.fromkeys(["slug", "name", "scope_type", "grade_filter", "family"], pl.String()),
        **dict.fromkeys(["run_name", "grade_name", "parent", "same_as"], pl.String()),
        **dict.fromkeys(["group_key", "group_name", "weighting"], pl.String()),
        **dict.fromkeys(["scope_id", "set_id"], pl.Int64()),
        "printings": pl.List(pl.Int64),
        "grades": pl.List(pl.Struct({"grader": pl.String, "grade": pl.Float64})),
        "markets": pl.List(pl.String),
    }
)
Indices = Annotated[pl.DataFrame, INDICES]


@dataclass(frozen=True)
class Catalogue:
    indices: Indices
    groups: dict[str, IndexGroup]


def catalogue(
    printings: Printings, tokens: Tokens, census: Census, settings: Settings
) -> Catalogue:
    found, groups = [INDICES.to_frame()], {}
    for kind, rules, rows in _by_rules(printings, tokens, census, settings):
        rows = rows.with_columns(group_key=group_key(kind))
        found.append(rows.match_to_schema(INDICES, missing_columns="insert"))
        described = (
            found[-1].unique("group_key").select("group_key", "group_name", "weighting", "markets")
        )
        for key, name, weighting, markets in described.iter_rows():
            groups[key] = IndexGroup(
                key=key, kind=kind, name=name, rules=rules, weighting=weighting, markets=markets
            )
    indices = pl.concat(found).sort("slug", "set_id")
    _refuse_shared_slugs(indices)
    return Catalogue(indices, dict(sorted(groups.items())))


def _by_rules(
    printings: Printings, tokens: Tokens, census: Census, settings: Settings
) -> Iterator[tuple[Kind, Section, pl.DataFrame]]:
    """Each entry of the settings, with the indices that it gives."""
    known = weights.evidence(census, printings, settings.half_grades)
    priced = known.filter("set_is_priced")
    raw, graded = priced.filter("is_raw"), priced.filter(~pl.col("is_raw"))
    only_raw = raw.join(graded, "set_id", "anti")
    for family in settings.card_families:
        own = printings.join(only_raw, "set_id", "anti", maintain_order="left")
        yield Kind.FAMILY, family, _family(family, own, known.filter(~pl.col("is_raw")))
    for raw_family in settings.raw_families if raw.height else ():
        own = printings.join(raw, "set_id", "semi", maintain_order="left")
        yield Kind.RAW_FAMILY, raw_family, _family(raw_family, own, raw)
    for basket in baskets.baskets(settings, known):
        yield Kind.BASKET, basket, basket_rows(basket, printings, known)
    if tokens["quoted"].any():
        for slug, index in token_indices.definitions(settings).items():
            rows = _of_tokens(slug, index.name or slug, Kind.TOKENS)
            parent = pl.lit(index.parent, pl.String)
            yield (
                Kind.TOKENS,
                index,
                rows.with_columns(parent=parent, weighting=pl.lit(index.weighting)),
            )
    for slug, symbol in token_indices.benchmarks(settings, tokens).items():
        yield Kind.BENCHMARK, Benchmark(symbol=symbol), _of_tokens(slug, symbol, Kind.BENCHMARK)


def _family(
    family: CardFamily | RawFamily, printings: Printings, known: pl.DataFrame
) -> pl.DataFrame:
    chosen = known.unique("set_id").group_by("set_id").agg(weighting=weights.weighting(family))
    with_no_rows = "price" if family.weighting == "auto" else family.weighting
    markets = {set_id: [market_of(set_id)] for set_id in printings["set_id"].unique()}
    return (
        family_indices(printings, family)
        .join(chosen, "set_id", "left")
        .with_columns(
            pl.col("weighting").fill_null(with_no_rows),
            markets=pl.col("set_id").replace_strict(
                markets, default=None, return_dtype=pl.List(pl.String)
            ),
        )
    )


def basket_rows(basket: Basket, printings: Printings, known: pl.DataFrame) -> pl.DataFrame:
    """A basket reads the sets in which its universe has a fair value."""
    own = baskets.selected(basket, printings)
    sets = weights.valued(known, basket).join(own, "printing_id", "semi").unique("set_id")
    markets = pl.Series([market_of(set_id) for set_id in sets["set_id"].sort()], dtype=pl.String)
    return basket_index(basket, own).with_columns(
        weighting=pl.lit(sets.select(weights.weighting(basket)).item()), markets=markets.implode()
    )


def _of_tokens(slug: str, name: str, kind: Kind) -> pl.DataFrame:
    row = {"slug": slug, "family": slug, "name": name, "group_name": name}
    return pl.DataFrame([row | {"scope_type": kind.value, "markets": [TOKENS]}])


def _refuse_shared_slugs(indices: Indices) -> None:
    shared = indices.filter(pl.col("slug").is_duplicated()).head(2)
    if shared.height:
        where = pl.coalesce(pl.format("set {}", "set_id"), "scope_type")
        first, second = shared.select(pl.format('"{}" ({})', "name", where)).to_series()
        raise InputError(
            f"{first} and {second} would share the slug {shared['slug'][0]}. Give one of them "
            "another `set_slug`, variant, suffix or slug."
        )
