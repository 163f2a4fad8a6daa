"""The overview: the market, its baskets and movers, then a page of each list. Also the search."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Literal, get_args

import polars as pl
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from tcg_indices.domain.names import labels
from tcg_indices.queries.caching import cache_until_changed
from tcg_indices.queries.cards import card_details, highlights
from tcg_indices.queries.cards.card_figures import choose_busiest_grades
from tcg_indices.queries.indices import index_details, movers
from tcg_indices.queries.indices.index_members import with_card_names
from tcg_indices.queries.indices.returns import read_returns
from tcg_indices.queries.reader import NothingPublished, Reader, Row
from tcg_indices.queries.search import filter_by_words, search
from tcg_indices.web.pages.grids import alphabetical, build_grids
from tcg_indices.web.pages.index_figures import read_quote
from tcg_indices.web.pages.sparklines import with_sparklines
from tcg_indices.web.paging import Page
from tcg_indices.web.parameters import Order, PageNumber, Range, Scale, Words
from tcg_indices.web.rendering import respond_with_page
from tcg_indices.web.request_reader import open_request_reader, shows_sales

#: Up to this many sets are shown as grids, and more as a list.
GRIDS = 3
ROWS_PER_PAGE, CARDS_PER_PAGE = 25, 12
Period = Literal["1w", "1m", "3m", "1y"]
_TOKEN_SCOPES = ["tokens", "benchmark"]
_SORTS = {
    "name": alphabetical("label"),
    "level": pl.col("current_value"),
    "change": pl.col("change"),
    "members": pl.col("constituent_count"),
}

router = APIRouter(include_in_schema=False)


@dataclass(frozen=True)
class OverviewQuery:
    """The query parameters of the overview page."""

    q: Words = ""
    set: Annotated[int | None, Query(gt=-(2**63), lt=2**63)] = None
    #: Words that narrow the list of sets.
    filter: Words = ""
    period: Period = "1m"
    by: Literal["percent", "money"] = "percent"
    sort: Literal["name", "level", "change", "members"] = "members"
    order: Order = "desc"
    range: Range = "all"
    scale: Scale = "linear"
    page: PageNumber = 1
    card_page: PageNumber = 1
    basket_page: PageNumber = 1
    token_page: PageNumber = 1
    retired_page: PageNumber = 1

    @property
    def query(self) -> Row:
        """The search, filter and sort parameters that are not at their defaults, for links."""
        names = ["q", "set", "filter", "period", "by", "sort", "order"]
        return {n: getattr(self, n) for n in names if getattr(self, n) != getattr(OverviewQuery, n)}


@router.get("/")
def show_overview(request: Request, view: Annotated[OverviewQuery, Depends()]) -> Response:
    """Show the market overview, or search results, or a first-steps page if there is no index."""
    try:
        with open_request_reader(request) as reader:
            context = _read_overview(reader, view, shows_sales(request))
    except NothingPublished:
        context = None
    return respond_with_page(
        request, "overview.html" if context else "empty.html", view=view, **context or {}
    )


def _read_overview(reader: Reader, view: OverviewQuery, with_sales: bool) -> Row | None:
    """Return the context of the overview, of one set's indices, or of a search's results.

    Returns None if the home has no index, and raises a 404 for an unknown set.
    """
    listed = all_indices = _list_indices(reader, view.period)
    if all_indices.is_empty():
        return None
    context: Row = {"choosable_periods": get_args(Period), "today": reader.horizon}
    context |= {"market": None, "highlights": None, "movers": None, "results": None}
    if view.set is not None:
        listed = all_indices.filter(set_id=view.set)
        if listed.is_empty():
            raise HTTPException(404, f"There is no set {view.set}.")
    if view.q.strip():
        results = search(reader, view.q)
        exact = filter_by_words(listed, view.q, "name", "label", "slug")
        near = results.indices.filter("every_word")
        listed = exact if exact.height else listed.join(near, "slug", "semi")
        page = Page(view.card_page, CARDS_PER_PAGE, results.cards.height)
        context |= {"results": results, "card_page": page}
        context["cards"] = _with_values(reader, page.cut(results.cards), results.grade)
    elif view.set is None:
        by = "change" if view.by == "percent" else "money"
        context |= {
            "market": _read_market(reader),
            "highlights": _read_highlights(reader, view.period, with_sales),
            "movers": movers.rank_movers(reader, view.period, by),
            "mover_rules": movers,
        }
    return context | _page_lists(reader, listed, view)


@cache_until_changed
def _list_indices(reader: Reader, period: str) -> pl.DataFrame:
    """Return every index with its `label`, its return, and `leads` if it represents its set."""
    indices = index_details.list_indices(reader)
    leaders = index_details.choose_leading(indices.filter(~pl.col("retired")))["id"]
    indices = indices.with_columns(
        label=labels.index_label(), leads=pl.col("id").is_in(leaders.implode())
    )
    return index_details.with_returns(reader, indices, period)


@cache_until_changed
def _read_market(reader: Reader) -> Row | None:
    """Return the index that heads the page, with its last close and its returns."""
    index = index_details.find_market(reader)
    if index is None:
        return None
    return index | {
        **read_quote(reader, index),
        "returns": read_returns(reader.connection, [index["id"]], reader.horizon, get_args(Period)),
    }


def _read_highlights(reader: Reader, period: str, with_sales: bool) -> Row:
    """Read the dearest and most traded cards, and the record sales if sales are shown.

    While any card index is held for review, the dearest are those of the day before the hold.
    """
    day = index_details.find_latest_day(reader, of_cards=True) or reader.horizon
    # The price behind a hold may be mistyped, and would head the list.
    if held_from := index_details.find_first_held_day(reader):
        day = min(day, held_from - timedelta(1))
    return {
        "dearest": highlights.find_dearest_cards(reader, day),
        "most_traded": highlights.find_most_traded_cards(reader, period),
        "record_sales": highlights.find_record_sales(reader) if with_sales else [],
    }


def _with_values(
    reader: Reader, printings: pl.DataFrame, grade: tuple[str, float] | None
) -> list[Row]:
    """Return each printing with its names and its value in `grade`, or else in its most traded."""
    values = card_details.read_latest_values(
        reader, printings["printing_id"].to_list(), estimates=grade is not None
    )
    chosen = choose_busiest_grades(
        reader, card_details.filter_by_grade(values, *grade or (None, None))
    )
    rows = printings.join(chosen, "printing_id", "left", maintain_order="left")
    return with_card_names(rows).to_dicts()


def _page_lists(reader: Reader, listed: pl.DataFrame, view: OverviewQuery) -> Row:
    """Split the indices into baskets, sets, tokens and retired ones, and return a page of each.

    A few sets, outside a search, are returned as `grids` and not as a list.
    """
    live, scope = listed.filter(~pl.col("retired")), pl.col("scope_type")
    of_sets, searched = live.drop_nulls("set_id"), bool(view.q.strip())
    as_grids = not searched and of_sets["set_id"].n_unique() <= GRIDS
    rows = of_sets if searched else of_sets.filter("leads")
    rows = filter_by_words(
        rows.clear() if as_grids else rows, view.filter, "label", "set_name", "set_slug"
    )
    descending = [view.order == "desc", False]
    lists = {
        "basket_page": live.filter(scope == "basket").sort(
            ~pl.col("slug").str.starts_with("market"),
            -pl.col("constituent_count").fill_null(0),
            "slug",
        ),
        "page": rows.sort(_SORTS[view.sort], "slug", descending=descending, nulls_last=True),
        "token_page": _arrange_as_tree(live.filter(scope.is_in(_TOKEN_SCOPES))),
        "retired_page": listed.filter("retired").sort("name", "slug"),
    }
    paged = {n: Page(getattr(view, n), ROWS_PER_PAGE, rows.height) for n, rows in lists.items()}
    return {
        "matches": listed.height,
        "grids": build_grids(reader, of_sets) if as_grids else [],
        "paged": paged,
        "lists": {n: with_sparklines(reader, paged[n].cut(r)).to_dicts() for n, r in lists.items()},
    }


def _arrange_as_tree(indices: pl.DataFrame) -> pl.DataFrame:
    """Put each index under its parent, the broadest first and benchmarks last. Add its `depth`."""
    ranked = indices.sort(
        pl.col("scope_type") == "benchmark", -pl.col("constituent_count").fill_null(0), "name"
    )
    parents = dict(ranked.select("slug", "parent").iter_rows())
    ranks = {slug: rank for rank, slug in enumerate(parents)}

    def trace_lineage(slug: str) -> list[int]:
        """Return the ranks of an index's ancestors from the root down, and last its own."""
        line: list[int] = []
        # Settings may name parents in a ring.
        while slug in ranks and ranks[slug] not in line:
            line.insert(0, ranks[slug])
            slug = parents[slug]
        return line

    lines = sorted(map(trace_lineage, parents))
    depths = pl.Series("depth", [len(line) - 1 for line in lines], pl.Int64)
    return ranked[[line[-1] for line in lines]].with_columns(depths) if lines else ranked
