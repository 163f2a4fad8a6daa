"""Indices from frames in memory, by the functions that a run uses."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import date
from typing import NamedTuple

import polars as pl

from tcg_indices.api import shapes
from tcg_indices.api.arguments import Day, GivenSettings, as_day, as_settings
from tcg_indices.domain import atoms
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import Settings
from tcg_indices.domain.slugs import slugify
from tcg_indices.engine.levels import contributions as contributions_of
from tcg_indices.engine.levels import levels
from tcg_indices.engine.membership import Membership, membership
from tcg_indices.engine.positions import Positions, positions
from tcg_indices.engine.rebalances import rebalance_events
from tcg_indices.engine.rules import Rules
from tcg_indices.ingest.deliveries import merging
from tcg_indices.ingest.read import clean_frames
from tcg_indices.markets.cards import indices as card_indices
from tcg_indices.markets.cards import market as cards
from tcg_indices.markets.indices import all_indices
from tcg_indices.markets.pricing.fair_value import from_sales
from tcg_indices.markets.tokens import indices as token_indices
from tcg_indices.markets.tokens import market as token_market
from tcg_indices.storage.inputs import SCHEMAS

Tables = dict[str, pl.DataFrame]


class Family(NamedTuple):
    """What the engine needs for indices that are computed together."""

    market: pl.DataFrame
    universe: pl.DataFrame
    rules: Rules
    of_tokens: bool


def compute(
    tables: Mapping[str, pl.DataFrame],
    settings: GivenSettings = None,
    *,
    through: Day = None,
    contributions: bool = False,
) -> dict[str, pl.DataFrame]:
    """What a fresh home would publish from a source of these tables. Nothing is written.

    `settings` is a TOML file's path, or a dict of the same shape. The result holds `indices`,
    `values`, `constituents` and `rebalances`, and `contributions` if asked, since it is large.
    """
    chosen, given = as_settings(settings), _cleaned(tables)
    last = as_day(through) or _last_priced(given)
    graders = sorted({grader for family in chosen.card_families for grader in family.graders})
    indices = all_indices(given["printings"], given["tokens"], chosen)
    indices = indices.with_columns(index_id=pl.int_range(pl.len()))
    shape = shapes.Shapes(indices, graders, given["tokens"])
    found = defaultdict(list, values=[shape.benchmark_values(given["quotes"], last)])
    for family in _families(given, indices, chosen, graders, last):
        for members, held, values in _calculated(family, last):
            found["values"].append(shape.values(values))
            if members.marks["too_few_for_cap"].any():
                slug = found["values"][-1]["slug"][0]
                message = f"{slug} had too few members for its cap, and gave them equal weights."
                warnings.warn(message, stacklevel=2)
            found["standing"].append(shapes.standing(members.marks, values))
            found["constituents"].append(shape.constituents(members.at(last), family.of_tokens))
            events = rebalance_events(members.marks, values)
            found["rebalances"].append(shape.rebalances(events, family.of_tokens))
            if contributions:
                rows = contributions_of(held, values)
                found["contributions"].append(shape.contributions(rows, family.of_tokens))
    return shape.tables(found, contributions)


def _cleaned(tables: Mapping[str, pl.DataFrame]) -> Tables:
    """Every input table, checked and as a home would store it."""
    for name, rows in tables.items():
        if not isinstance(rows, pl.DataFrame):
            raise InputError(
                f"`{name}` is a {type(rows).__module__}.{type(rows).__name__}. Give a Polars "
                "DataFrame, from `collect()` or `polars.from_pandas`."
            )
    clean = clean_frames(tables)
    given = {name: clean.get(name, schema.to_frame()) for name, schema in SCHEMAS.items()}
    for name in merging.VALUE:
        given[name] = merging.merged(name, given[name].clear(), given[name])
    priced = given["fair_value"].height or given["sales"].height
    if not (priced or given["quotes"].height):
        raise InputError("There are no prices. Give `fair_value`, `sales` or `quotes`.")
    for name in ("printings", "population") if priced else ():
        if name not in clean:
            raise InputError(f"There is no `{name}` table, and card indices need one.")
    tokens = merging.merged_tokens(SCHEMAS["tokens"].to_frame(), given["tokens"])
    quoted = given["quotes"].select(pl.col("symbol").unique(), quoted=True)
    # Sales price only the sets that have no fair values.
    printings = given["printings"]
    valued = printings.join(given["fair_value"], "printing_id", "semi")
    sales = given["sales"].join(printings.join(valued, "set_id", "anti"), "printing_id", "semi")
    return given | {"tokens": merging.merged_tokens(tokens, quoted), "sales": sales}


def _last_priced(given: Tables) -> date:
    days = (given[name][merging.DAY[name]] for name in ("fair_value", "sales", "quotes"))
    last: date = pl.concat(days).sort()[-1]
    return last


def _families(
    given: Tables, indices: pl.DataFrame, settings: Settings, graders: list[str], last: date
) -> Iterator[Family]:
    for (set_id,), printings in given["printings"].group_by("set_id"):
        caps = _market_caps(given, printings, settings, graders, last)
        for family in settings.card_families:
            own = indices.filter(set_id=set_id, family=slugify(family.suffix))
            universe = card_indices.universe(own, graders)
            yield Family(cards.market_for(family, caps), universe, cards.rules_for(family), False)
    if given["quotes"].height:
        tokens, first = given["tokens"], given["quotes"]["as_of_date"][0]
        quotes = token_market.daily_quotes(given["quotes"], tokens, settings, first, last)
        for slug, index in token_indices.definitions(settings).items():
            listed = token_indices.universe(index, tokens).select(member="token_id")
            universe = indices.filter(slug=slug).select("index_id").join(listed, how="cross")
            market = token_market.market_for(index, quotes.join(listed, "member", "semi"))
            yield Family(market, universe, token_market.rules_for(index), True)


def _market_caps(
    given: Tables, printings: pl.DataFrame, settings: Settings, graders: list[str], last: date
) -> pl.DataFrame:
    """One set's."""

    def own(table: str) -> pl.DataFrame:
        return given[table].join(printings, "printing_id", "semi", maintain_order="left")

    def by_member(rows: pl.DataFrame) -> pl.DataFrame:
        rest = pl.exclude("as_of_date", "printing_id", "grader", "grade")
        wanted = rows.filter(pl.col("grader").is_in(graders))
        return wanted.select(pl.col("as_of_date").alias("day"), atoms.member(graders), rest)

    prices, sales = own("fair_value"), own("sales")
    if sales.height:
        prices = from_sales(sales, printings, sales["sold_on"][0], last, settings.half_grades)
    first = prices["as_of_date"][0] if prices.height else last
    populations = cards.populations(by_member(own("population")), first, last)
    return cards.market_caps(
        by_member(prices), populations, settings.longest_card_carry, first, last
    )


def _calculated(family: Family, last: date) -> Iterator[tuple[Membership, Positions, pl.DataFrame]]:
    """Membership, positions and levels, an index at a time to bound the memory."""
    market, universe, rules, _ = family
    if market.is_empty():
        return
    first = market.select(pl.col("day").min()).item()
    everyone = membership(market, universe, rules, first, last)
    for (index_id,), marks in everyone.marks.group_by("index_id"):
        members = Membership(marks, everyone.holdings.filter(index_id=index_id))
        held = positions(market, members, rules)
        yield members, held, levels(held, rules)
