"""A card's page, and a set's."""

from typing import Annotated, Literal

import polars as pl
from fastapi import APIRouter, Query, Request, Response

from tcg_indices.domain.atoms import RAW
from tcg_indices.queries import cards, indices
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.queries.search import matching
from tcg_indices.web.pages.grids import grids
from tcg_indices.web.paging import Page
from tcg_indices.web.parameters import Grade, Grader, PageNumber, Range, Words
from tcg_indices.web.reading import reader_of, shows_sales
from tcg_indices.web.rendering import page_of

SALES_PER_PAGE, CARDS_PER_PAGE, GRADE_COLUMNS = 10, 50, 4

router = APIRouter(include_in_schema=False)


@router.get("/cards/{printing_id}")
def card_page(
    request: Request,
    printing_id: str,
    grader: Grader = None,
    grade: Grade = None,
    span: Annotated[Range, Query(alias="range")] = "all",
    scale: Literal["linear", "log"] = "linear",
    page: PageNumber = 1,
) -> Response:
    with reader_of(request) as reader:
        card = cards.printing(reader, printing_id)
        sold = cards.sales(reader, card)
        grades = cards.grades(reader, card, sold)
        holders, others = cards.holders(reader, card), cards.other_printings(reader, card)
        today = reader.horizon
    asked = cards.in_grade(grades, grader, grade)
    chosen = _best_known(asked if asked.height else grades)
    if chosen:
        sold, holders = (
            cards.in_grade(r, chosen["grader"], chosen["grade"]) for r in (sold, holders)
        )
    sold = sold if shows_sales(request) else sold.clear()
    paged = Page(page, SALES_PER_PAGE, sold.height)
    return page_of(
        request,
        "card.html",
        card=card,
        grades=grades.to_dicts(),
        chosen=chosen,
        lacks_the_grade=asked.is_empty(),
        today=today,
        shows_sales=shows_sales(request),
        sales={"page": paged, "rows": paged.of(sold.reverse()).to_dicts()},
        holders=holders.to_dicts(),
        others=others,
        chart={"range": span, "scale": scale},
    )


def _best_known(grades: pl.DataFrame) -> Row | None:
    """The grade to open on: one with a value of its own, and the most sales."""
    is_own = pl.col("basis").is_in(["sales", "supplied"]).fill_null(False)
    order = [is_own, pl.col("fair_value").is_not_null(), "sales"]
    return next(iter(grades.sort(order, descending=True, maintain_order=True).to_dicts()), None)


@router.get("/sets/{slug}")
def set_page(
    request: Request, slug: str, q: Words = "", sort: Words = "value", page: PageNumber = 1
) -> Response:
    with reader_of(request) as reader:
        printings = cards.of_set(reader, slug)
        own = indices.directory(reader, printings["set_id"][0]).filter(~pl.col("retired"))
        leading = indices.leading(own).drop_nulls("current_value").to_dicts()
        return page_of(
            request,
            "set.html",
            set=printings.row(0, named=True) | {"printings": printings.height},
            index=next(iter(leading), None),
            grids=grids(reader, own),
            query={"q": q, "sort": sort},
            **_price_list(reader, printings, q, sort, page),
        )


def _price_list(reader: Reader, printings: pl.DataFrame, words: str, sort: str, number: int) -> Row:
    """A row for each printing, and a column for each of the grades that most of them have."""
    values = cards.values(reader, printings["printing_id"].to_list())
    own = values.filter(pl.col("basis") != "estimate")
    counts = own.group_by("graded", "grader", maintain_order=True).len()
    place = pl.col("len").rank("ordinal", descending=True).over(pl.col("grader") == RAW)
    columns = counts.filter(place <= GRADE_COLUMNS)["graded"].to_list()
    values = values.filter(pl.col("graded").is_in(columns))

    ranked = values.filter(graded=sort) if sort in columns else own
    dearest = ranked.group_by("printing_id").agg(pl.max("fair_value"))
    found = matching(printings, words, "card_name", "card_number", "variant")
    digits = pl.col("card_number").str.extract(r"(\d{1,9})").cast(pl.Int64, strict=False)
    first = {"number": digits, "name": pl.col("card_name").str.to_lowercase()}
    found = found.join(dearest, "printing_id", "left").sort(
        first.get(sort, -pl.col("fair_value")), digits, "variant", "printing_id", nulls_last=True
    )
    page = Page(number, CARDS_PER_PAGE, found.height)
    shown = values.join(page.of(found), "printing_id", "semi").to_dicts()
    return {
        "columns": columns,
        "page": page,
        "rows": page.of(found).to_dicts(),
        "prices": {(atom["printing_id"], atom["graded"]): atom for atom in shown},
    }
