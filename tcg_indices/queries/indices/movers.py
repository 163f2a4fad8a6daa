"""The sets and cards that moved most over a period, without those that sold too seldom to tell."""

from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.schemas import ATOM
from tcg_indices.markets.cards.weightings import COPIES
from tcg_indices.queries.caching import cache_until_changed
from tcg_indices.queries.cards import card_values
from tcg_indices.queries.cards.card_details import read_printings
from tcg_indices.queries.cards.highlights import read_day_values
from tcg_indices.queries.indices.index_details import (
    IS_RAW,
    choose_leading,
    list_indices,
    with_returns,
)
from tcg_indices.queries.indices.index_members import with_card_names
from tcg_indices.queries.indices.returns import find_period_start
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.storage.sql import frames, tables

#: The sales in the period that a set and a card need, where sales set their values.
SET_SALES, CARD_SALES = 20, 5
#: The confidence that a card's value needs at both ends of the period.
CONFIDENCE = 60
#: Only the dearer cards are ranked: those that make up this share of all cards' prices together,
#: and at least so many.
DEAR_SHARE, DEAR_CARDS = 0.8, 20
_LISTED = 5


@dataclass(frozen=True)
class Movers:
    """The changes of sets and cards from `first` to `last`.

    Both frames have `change`, a share, and `money`, the change in the price of one copy.
    """

    first: date
    last: date
    #: The index that represents each set. `price` is that of the average copy that it counts.
    sets: pl.DataFrame
    cards: pl.DataFrame


@cache_until_changed
def rank_movers(reader: Reader, period: str, by: str) -> Row | None:
    """Return the five sets and cards that went furthest `up` and `down`, by `change` or `money`.

    A set must have moved by more than its margin of error, and a card must cost `least_price` or
    more. Returns None if no index spans the period.
    """
    movers = find_movers(reader, period)
    if movers is None:
        return None
    is_unclear = (pl.col("low") <= 0) & (pl.col("high") >= 0)
    lower_price = pl.min_horizontal("price", "before")
    least_price = _choose_least_price(movers.cards.select(lower_price).to_series())
    sets = _find_extremes(movers.sets.filter(~is_unclear.fill_null(False)), by)
    cards = _find_extremes(movers.cards.filter(lower_price >= least_price), by)
    return {
        "first": movers.first,
        "last": movers.last,
        "least_price": least_price,
        "sets": {side: rows.to_dicts() for side, rows in sets.items()},
        "cards": {side: with_card_names(rows).to_dicts() for side, rows in cards.items()},
    }


def _choose_least_price(prices: pl.Series) -> float:
    """Return the lowest price that a card needs to be ranked, or 0 if there are few cards.

    It is the price, in two digits, down to which the dearest cards make up DEAR_SHARE of the total.
    """
    if len(prices) <= DEAR_CARDS:
        return 0
    prices = prices.sort(descending=True)
    count = max(DEAR_CARDS, int((prices.cum_sum() <= DEAR_SHARE * float(prices.sum())).sum()))
    return float(f"{prices[count - 1]:.2g}")


def _find_extremes(rows: pl.DataFrame, by: str) -> dict[str, pl.DataFrame]:
    """Return the five risers (`up`) and five fallers (`down`) that are furthest in the column `by`.

    Rows whose `change` rounds to 0.00% are left out.
    """
    return {
        side: rows.filter(sign * pl.col("change") >= 0.00005)
        .sort(by, descending=sign > 0, maintain_order=True)
        .head(_LISTED)
        for side, sign in {"up": 1, "down": -1}.items()
    }


def find_movers(reader: Reader, period: str) -> Movers | None:
    """Return the change over a period of each set and card with enough sales and confidence.

    Sets whose level is held for review are left out. Returns None if no index spans the period.
    """
    set_indices = list_indices(reader).filter(
        pl.col("scope_type") == "set", ~pl.col("retired"), ~pl.col("under_review")
    )
    begun, last = set_indices.select(pl.min("inception_date"), pl.max("last_published_on")).row(0)
    first = find_period_start(period, reader.horizon) or begun
    if last is None or not begun <= first < last:
        return None
    current = set_indices.filter(last_published_on=last).with_columns(raw=IS_RAW)
    leads = pl.concat(choose_leading(part) for part in current.partition_by("raw"))
    members = _read_members(reader, leads, last)
    sold = _count_sales(reader, leads["set_id"], first, last)
    members = members.join(sold, ATOM, "left").with_columns(pl.col("sales").fill_null(0))
    # Supplied values may come with no sales at all, and then their confidence alone decides.
    has_sold_enough = pl.col("has_sales").not_() | (pl.col("sales") >= pl.col("needed"))
    members = members.with_columns(has_sales=pl.col("ever").any().over("id"))

    copies = pl.col("population")
    totals = members.group_by("id").agg(
        pl.sum("sales"),
        pl.first("has_sales"),
        needed=SET_SALES,
        price=(pl.col("fair_value") * copies).sum() / copies.sum(),
    )
    sets = choose_leading(leads).join(totals.filter(has_sold_enough), "id")
    sets = with_returns(reader, sets, period).drop_nulls("change")
    sets = sets.with_columns(money=pl.col("price") * (1 - 1 / (1 + pl.col("change"))))

    trusted = pl.col("confidence_score") >= CONFIDENCE
    now = members.with_columns(needed=CARD_SALES).filter(has_sold_enough, trusted)
    before = card_values.read_latest(reader.home, now["printing_id"], first, estimates=False)
    is_recent = pl.col("as_of_date") >= first - timedelta(35)
    before = before.filter(trusted, is_recent)
    cards = (
        now.select(*ATOM, "sales", "as_of_date", price="fair_value")
        .join(before.select(*ATOM, before="fair_value"), ATOM)
        .join(read_printings(reader), "printing_id")
        .with_columns(
            change=pl.col("price") / pl.col("before") - 1,
            money=pl.col("price") - pl.col("before"),
        )
    )
    return Movers(first, last, sets.sort("slug"), cards.sort(ATOM))


def _read_members(reader: Reader, indices: pl.DataFrame, day: date) -> pl.DataFrame:
    """Return these indices' eligible members, each with its fair value and copies on a day.

    `population` holds the copies that the index's weighting counts.
    """
    member = tables.index_constituents.c
    query = sa.select(
        member.index_id.label("id"),
        atoms.pack_member(*member[*tables.ATOM]).label("member"),
    ).where(frames.is_among(member.index_id, indices["id"]), member.ineligible_since.is_(None))
    members = reader.frame(query).join(indices.select("id", "weighting"), "id")
    copies = [pl.when(weighting=name).then(count) for name, count in COPIES.items()]
    return members.join(read_day_values(reader, day), "member").select(
        "id",
        *atoms.from_member(reader.inputs.manifest.graders),
        "fair_value",
        "confidence_score",
        population=pl.coalesce(copies),
        as_of_date=pl.lit(day) - pl.duration(days="age"),
    )


def _count_sales(reader: Reader, set_ids: pl.Series, first: date, last: date) -> pl.DataFrame:
    """Count the `sales` after `first` and up to `last` of each card and grade in these sets.

    Every card and grade that has ever sold gets a row, with `ever` true.
    """
    sold = reader.inputs.rows(
        "sales", set_ids, date.min, date.max, pl.col("price") > 0, columns=[*ATOM, "sold_on"]
    )
    within = pl.col("sold_on").is_between(first, last, closed="right")
    return sold.group_by(ATOM).agg(sales=within.sum(), ever=True)
