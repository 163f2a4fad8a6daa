"""An index's members on a day, and how concentrated they are."""

from datetime import date
from typing import Literal

import polars as pl

from tcg_indices.domain.errors import UserError
from tcg_indices.queries import indices
from tcg_indices.queries.members import labelled, skipped
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.queries.remembered import remembered
from tcg_indices.queries.search import matching
from tcg_indices.web.paging import Page
from tcg_indices.web.parameters import Order

Sort = Literal[
    "name",
    "grade",
    "fair_value",
    "population",
    "shares",
    "confidence_score",
    "effective_market_cap",
    "weight",
]
PER_PAGE = 20
#: More members than this take too long to read for every page of them.
MANY = 10_000


def members(
    reader: Reader,
    index: Row,
    on: date | None = None,
    words: str = "",
    sort: Sort = "weight",
    order: Order = "desc",
    number: int = 1,
) -> Row:
    section: Row = {"query": {"on": on, "q": words, "sort": sort, "order": order}, "problem": None}
    latest = index["last_published_on"] or date.min
    close = indices.close(reader, index["id"], min(on or latest, latest))
    if close is None:
        return section | {"problem": "The index had not begun on that day."}
    day = close["as_of_date"]
    try:
        rank = _rank_again if close["constituent_count"] > MANY else _rank
        found = rows = rank(reader, index["slug"], day)
    except UserError as error:
        return section | {"problem": str(error)}
    # A basket has tens of thousands of members, and most pages need the names of twenty.
    by_names = bool(words) or sort == "name"
    if by_names:
        found = matching(labelled(reader, found), words, "name", "detail", "graded", "set_name")
    key = pl.col("name").str.to_lowercase() if sort == "name" else pl.col(sort)
    page = Page(number, PER_PAGE, found.height)
    in_order = found.sort(key, descending=order == "desc", nulls_last=True, maintain_order=True)
    return section | {
        "day": day,
        "active": rows.height,
        "skipped": skipped(reader, index) if day == latest else 0,
        "concentration": _concentration(rows),
        "page": page,
        "rows": (page.of(in_order) if by_names else labelled(reader, page.of(in_order))).to_dicts(),
    }


def _rank(reader: Reader, slug: str, day: date) -> pl.DataFrame:
    rows = reader.export(slug, day, day).whole("contributions")
    return rows.sort("weight", descending=True, maintain_order=True).with_row_index("rank", 1)


_rank_again = remembered(_rank)


def _concentration(heaviest_first: pl.DataFrame) -> Row:
    weight = pl.col("weight")
    return heaviest_first.select(
        largest=weight.max(),
        top_5=weight.head(5).sum(),
        top_10=weight.head(10).sum(),
        effective_number=pl.when(weight.sum() > 0).then(1 / weight.pow(2).sum()),
    ).row(0, named=True)
