"""The sets and cards that moved most over a period, without those that sold too seldom to tell."""

from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain import atoms
from tcg_indices.domain.atoms import graded_name
from tcg_indices.domain.schemas import ATOM
from tcg_indices.markets.cards.weights import COPIES
from tcg_indices.queries import fair_values
from tcg_indices.queries.cards import printings
from tcg_indices.queries.indices import IS_RAW, directory, leading, with_returns
from tcg_indices.queries.reader import Reader
from tcg_indices.queries.remembered import remembered
from tcg_indices.steps.derived_tables import MARKET_CAP
from tcg_indices.storage.derived import Derived
from tcg_indices.storage.sql import frames, tables

#: The sales in the period that a set and a card need, where sales set their values.
SET_SALES, CARD_SALES = 20, 5
#: The confidence that a card's value needs at both ends of the period.
CONFIDENCE = 60


@dataclass(frozen=True)
class Movers:
    """Both frames have `change`, a share, and `money`, the change in the price of one copy."""

    first: date
    last: date
    #: A set's leading index. Its `price` is that of the average copy that the index counts.
    sets: pl.DataFrame
    cards: pl.DataFrame


@remembered
def movers(reader: Reader, days: int) -> Movers | None:
    every = directory(reader).filter(pl.col("scope_type") == "set", ~pl.col("retired"))
    last = every.select(pl.col("last_published_on").max()).item()
    if last is None:
        return None
    first = last - timedelta(days)
    current = every.filter(last_published_on=last).with_columns(raw=IS_RAW)
    leads = pl.concat(leading(part) for part in current.partition_by("raw"))
    members = _members(reader, leads, last)
    sold = _sales(reader, leads["set_id"], first, last)
    members = members.join(sold, ATOM, "left").with_columns(pl.col("sales").fill_null(0))
    # Supplied values may come with no sales at all, and then their confidence alone must tell.
    tells = pl.col("has_sales").not_() | (pl.col("sales") >= pl.col("needed"))
    members = members.with_columns(has_sales=pl.col("ever").any().over("id"))

    copies = pl.col("population")
    totals = members.group_by("id").agg(
        pl.sum("sales"),
        pl.first("has_sales"),
        needed=SET_SALES,
        price=(pl.col("fair_value") * copies).sum() / copies.sum(),
    )
    sets = leading(leads).join(totals.filter(tells), "id")
    sets = with_returns(reader, sets, first).drop_nulls("change")
    sets = sets.with_columns(money=pl.col("price") * (1 - 1 / (1 + pl.col("change"))))

    trusted = pl.col("confidence_score") >= CONFIDENCE
    now = members.with_columns(needed=CARD_SALES).filter(tells, trusted)
    before = fair_values.latest(reader.home, now["printing_id"], first, estimates=False)
    is_recent = pl.col("as_of_date") >= first - timedelta(35)
    before = before.filter(trusted, is_recent)
    cards = (
        now.select(*ATOM, "sales", price="fair_value")
        .join(before.select(*ATOM, before="fair_value"), ATOM)
        .join(printings(reader), "printing_id")
        .with_columns(
            graded=graded_name(),
            change=pl.col("price") / pl.col("before") - 1,
            money=pl.col("price") - pl.col("before"),
        )
    )
    return Movers(first, last, sets.sort("slug"), cards.sort(ATOM))


def _members(reader: Reader, indices: pl.DataFrame, day: date) -> pl.DataFrame:
    """Return these indices' active members, each with its value and copies on their last day."""
    member = tables.index_constituents.c
    query = sa.select(
        member.index_id.label("id"),
        atoms.packed(*member[*tables.ATOM]).label("member"),
    ).where(frames.among(member.index_id, indices["id"]), member.ineligible_since.is_(None))
    held = reader.frame(query).join(indices.select("id", "weighting"), "id")
    inputs, pieces = reader.inputs, [MARKET_CAP.schema.to_frame()]
    derived = Derived.read(reader.connection, inputs.files)
    for shard, _ in inputs.by_shard(indices["set_id"]):
        pieces.append(derived.segments(MARKET_CAP, shard).read(day, day))
    copies = [pl.when(weighting=name).then(count) for name, count in COPIES.items()]
    return held.join(pl.concat(pieces), "member").select(
        "id",
        *atoms.from_member(inputs.manifest.graders),
        "fair_value",
        "confidence_score",
        population=pl.coalesce(copies),
    )


def _sales(reader: Reader, set_ids: pl.Series, first: date, last: date) -> pl.DataFrame:
    """For each atom that has `ever` sold, its sales after the close of `first`."""
    sold = reader.inputs.rows(
        "sales", set_ids, date.min, date.max, pl.col("price") > 0, columns=[*ATOM, "sold_on"]
    )
    within = pl.col("sold_on").is_between(first, last, closed="right")
    return sold.group_by(ATOM).agg(sales=within.sum(), ever=True)
