"""The overview: the market, its baskets and movers, then a page of each list. Also the search."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Annotated, Literal

import polars as pl
from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from tcg_indices.queries import cards, indices, movers
from tcg_indices.queries.reader import NothingPublished, Reader, Row
from tcg_indices.queries.remembered import remembered
from tcg_indices.queries.search import matching, search
from tcg_indices.web.pages.grids import by_name, grids
from tcg_indices.web.pages.sparklines import with_sparklines
from tcg_indices.web.paging import Page
from tcg_indices.web.parameters import Order, PageNumber, Range, Words
from tcg_indices.web.reading import reader_of
from tcg_indices.web.rendering import page_of

#: Up to this many sets are shown as grids, and more as a list.
GRIDS = 3
ROWS_PER_PAGE, CARDS_PER_PAGE, MOVERS = 25, 12, 5
PERIODS = {
    "1w": (7, "7 days"),
    "1m": (30, "30 days"),
    "3m": (90, "90 days"),
    "1y": (365, "365 days"),
}
_TOKEN_SCOPES = ["tokens", "benchmark"]
_SORTS = {
    "name": by_name("name"),
    "level": pl.col("current_value"),
    "change": pl.col("change"),
    "members": pl.col("constituent_count"),
}

router = APIRouter(include_in_schema=False)


@dataclass(frozen=True)
class Asked:
    q: Words = ""
    set: Annotated[int | None, Query(gt=-(2**63), lt=2**63)] = None
    #: Words that narrow the list of sets.
    filter: Words = ""
    period: Literal["1w", "1m", "3m", "1y"] = "1m"
    by: Literal["percent", "money"] = "percent"
    sort: Literal["name", "level", "change", "members"] = "members"
    order: Order = "desc"
    range: Range = "all"
    scale: Literal["linear", "log"] = "linear"
    page: PageNumber = 1
    card_page: PageNumber = 1
    basket_page: PageNumber = 1
    token_page: PageNumber = 1
    retired_page: PageNumber = 1

    @property
    def query(self) -> Row:
        """What a link must carry on."""
        kept = ["q", "set", "filter", "period", "by", "sort", "order"]
        return {n: getattr(self, n) for n in kept if getattr(self, n) != getattr(Asked, n)}


@router.get("/")
def overview_page(request: Request, asked: Annotated[Asked, Depends()]) -> Response:
    try:
        with reader_of(request) as reader:
            shown = _overview(reader, asked)
    except NothingPublished:
        shown = None
    return page_of(request, "overview.html" if shown else "empty.html", asked=asked, **shown or {})


def _overview(reader: Reader, asked: Asked) -> Row | None:
    days = PERIODS[asked.period][0]
    listed = every = _list_indices(reader, days)
    if every.is_empty():
        return None
    shown: Row = {"periods": PERIODS, "market": None, "movers": None, "found": None}
    if asked.set is not None:
        listed = every.filter(set_id=asked.set)
        if listed.is_empty():
            raise HTTPException(404, f"There is no set {asked.set}.")
    if asked.q.strip():
        found = search(reader, asked.q)
        exact = matching(listed, asked.q, "name", "slug")
        near = found.indices.filter("every_word")
        listed = exact if exact.height else listed.join(near, "slug", "semi")
        page = Page(asked.card_page, CARDS_PER_PAGE, found.cards.height)
        shown |= {"found": found, "card_page": page}
        shown["cards"] = _priced(reader, page.of(found.cards), found.grade)
    elif asked.set is None:
        shown |= {"market": _market(reader), "movers": _movers(reader, asked)}
    return shown | _lists(reader, listed, asked)


@remembered
def _list_indices(reader: Reader, days: int) -> pl.DataFrame:
    """Return every index with its `change` over so many days, and whether it `leads` its set."""
    every = indices.directory(reader)
    leaders = indices.leading(every.filter(~pl.col("retired")))["id"]
    every = every.with_columns(leads=pl.col("id").is_in(leaders.implode()))
    of_cards = ~pl.col("scope_type").is_in(_TOKEN_SCOPES)
    return pl.concat(
        indices.with_returns(reader, every.filter(of_cards == kind), latest - timedelta(days))
        for kind, latest in reader.current_from.items()
    )


@remembered
def _market(reader: Reader) -> Row | None:
    index = indices.broadest(reader)
    if index is None:
        return None
    row = indices.directory(reader, index["set_id"]).filter(id=index["id"])
    last = index["last_published_on"]
    changes = {
        name: indices.with_returns(reader, row, last - timedelta(days))["change"].item()
        for days, name in PERIODS.values()
    }
    return index | {"paused": row["paused"].item(), "changes": changes}


def _movers(reader: Reader, asked: Asked) -> Row | None:
    found = movers.movers(reader, PERIODS[asked.period][0])
    if found is None:
        return None
    key = pl.col("change" if asked.by == "percent" else "money")

    def largest(rows: pl.DataFrame, sign: int) -> list[Row]:
        size = pl.when(sign * pl.col("change") >= 0.00005, sign * key > 0).then(sign * key)
        sizes = rows.select(size=size).to_series()
        least = sizes.top_k(MOVERS).min()
        if least is None:
            return []
        chosen = rows.filter(sizes >= least).sort(size, descending=True, maintain_order=True)
        return chosen.head(MOVERS).to_dicts()

    def ends(rows: pl.DataFrame) -> dict[str, list[Row]]:
        return {"up": largest(rows, 1), "down": largest(rows, -1)}

    ranked = {"sets": ends(found.sets), "cards": ends(found.cards)}
    return {"first": found.first, "last": found.last, "needs": movers} | ranked


def _priced(reader: Reader, found: pl.DataFrame, grade: tuple[str, float] | None) -> list[Row]:
    """Each card with its value in the grade that was typed, or else in its best-known grade."""
    values = cards.values(reader, found["printing_id"].to_list(), estimates=grade is not None)
    best = cards.in_grade(values, *grade or (None, None)).sort(
        pl.col("basis") == "estimate", -pl.col("confidence_score"), maintain_order=True
    )
    best = best.unique("printing_id", keep="first")
    return found.join(best, "printing_id", "left", maintain_order="left").to_dicts()


def _lists(reader: Reader, listed: pl.DataFrame, asked: Asked) -> Row:
    live, scope = listed.filter(~pl.col("retired")), pl.col("scope_type")
    of_sets, searched = live.drop_nulls("set_id"), bool(asked.q.strip())
    as_grids = not searched and of_sets["set_id"].n_unique() <= GRIDS
    rows = of_sets if searched else of_sets.filter("leads")
    rows = matching(rows.clear() if as_grids else rows, asked.filter, "set_name", "set_slug")
    descending = [asked.order == "desc", False]
    lists = {
        "basket_page": live.filter(scope == "basket").sort(
            ~pl.col("slug").str.starts_with("market"),
            -pl.col("constituent_count").fill_null(0),
            "slug",
        ),
        "page": rows.sort(_SORTS[asked.sort], "slug", descending=descending, nulls_last=True),
        "token_page": _tree(live.filter(scope.is_in(_TOKEN_SCOPES))),
        "retired_page": listed.filter("retired").sort("name", "slug"),
    }
    paged = {n: Page(getattr(asked, n), ROWS_PER_PAGE, rows.height) for n, rows in lists.items()}
    return {
        "matches": listed.height,
        "grids": grids(reader, of_sets) if as_grids else [],
        "paged": paged,
        "lists": {n: with_sparklines(reader, paged[n].of(r)).to_dicts() for n, r in lists.items()},
    }


def _tree(indices: pl.DataFrame) -> pl.DataFrame:
    """Each index under its parent, the broadest first and the benchmarks last, with its `depth`."""
    ranked = indices.sort(
        pl.col("scope_type") == "benchmark", -pl.col("constituent_count").fill_null(0), "name"
    )
    parents = dict(ranked.select("slug", "parent").iter_rows())
    ranks = {slug: rank for rank, slug in enumerate(parents)}

    def lineage(slug: str) -> list[int]:
        line: list[int] = []
        # Settings may name parents in a ring.
        while slug in ranks and ranks[slug] not in line:
            line.insert(0, ranks[slug])
            slug = parents[slug]
        return line

    lines = sorted(map(lineage, parents))
    depths = pl.Series("depth", [len(line) - 1 for line in lines], pl.Int64)
    return ranked[[line[-1] for line in lines]].with_columns(depths) if lines else ranked
