"""An index's members on a day, and how concentrated they are."""

from datetime import date
from typing import Literal

import polars as pl

from tcg_indices.domain.errors import UserError
from tcg_indices.queries.indices import index_details
from tcg_indices.queries.indices.index_members import (
    count_skipped,
    rank_members,
    with_member_names,
    with_value_dates,
)
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.queries.search import filter_by_words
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


def read_members_section(
    reader: Reader,
    index: Row,
    on: date | None = None,
    words: str = "",
    sort: Sort = "weight",
    order: Order = "desc",
    number: int = 1,
) -> Row:
    """Return a sorted page of an index's members that match the words, and their concentration.

    They are those of the last close up to `on`. If there are none to read, `problem` says why.
    """
    section: Row = {"query": {"on": on, "q": words, "sort": sort, "order": order}, "problem": None}
    latest = index["last_published_on"] or date.min
    close = index_details.find_close(reader, index["id"], min(on or latest, latest))
    if close is None:
        return section | {"problem": "The index had not begun on that day."}
    day = close["as_of_date"]
    try:
        listed = rows = rank_members(reader, index["slug"], close)
    except UserError as error:
        return section | {"problem": str(error)}
    # A basket has tens of thousands of members, and most pages need the names of twenty.
    by_names = bool(words) or sort == "name"
    if by_names:
        named = with_member_names(reader, rows)
        listed = filter_by_words(named, words, "name", "detail", "graded", "set_label", "spelling")
    key = pl.col("name").str.to_lowercase() if sort == "name" else pl.col(sort)
    page = Page(number, PER_PAGE, listed.height)
    in_order = listed.sort(key, descending=order == "desc", nulls_last=True, maintain_order=True)
    on_page = page.cut(in_order) if by_names else with_member_names(reader, page.cut(in_order))
    return section | {
        "day": day,
        "active": rows.height,
        "skipped": count_skipped(reader, index) if day == latest else 0,
        "concentration": _measure_concentration(rows),
        "page": page,
        "rows": with_value_dates(reader, index, day, on_page).to_dicts(),
    }


def _measure_concentration(heaviest_first: pl.DataFrame) -> Row:
    """Return the weights of the top 1, 5 and 10 members, and the effective member count."""
    weight = pl.col("weight")
    return heaviest_first.select(
        largest=weight.max(),
        top_5=weight.head(5).sum(),
        top_10=weight.head(10).sum(),
        effective_number=pl.when(weight.sum() > 0).then(1 / weight.pow(2).sum()),
    ).row(0, named=True)
