"""A card's page, and a set's."""

from typing import Annotated

import polars as pl
from fastapi import APIRouter, Query, Request, Response

from tcg_indices.domain.atoms import RAW
from tcg_indices.domain.names import labels
from tcg_indices.queries.cards import card_details
from tcg_indices.queries.cards.card_figures import (
    choose_busiest_grades,
    estimate_share_below,
    values_are_auction_prices,
)
from tcg_indices.queries.indices import index_details
from tcg_indices.queries.indices.index_members import with_card_names
from tcg_indices.queries.reader import Reader, Row
from tcg_indices.queries.search import filter_by_words
from tcg_indices.web.pages.grids import build_grids
from tcg_indices.web.pages.index_figures import read_quote
from tcg_indices.web.paging import Page
from tcg_indices.web.parameters import Grade, Grader, PageNumber, Range, Scale, Words
from tcg_indices.web.rendering import respond_with_page
from tcg_indices.web.request_reader import open_request_reader, shows_sales

SALES_PER_PAGE, CARDS_PER_PAGE, GRADE_COLUMNS = 10, 50, 4
_TEXTS = dict.fromkeys(["card_name", "card_number", "variant", "set_name"], pl.String)

router = APIRouter(include_in_schema=False)


@router.get("/cards/{printing_id}")
def show_card(
    request: Request,
    printing_id: str,
    grader: Grader = None,
    grade: Grade = None,
    span: Annotated[Range, Query(alias="range")] = "all",
    scale: Scale = "linear",
    page: PageNumber = 1,
    asking: Annotated[float | None, Query(gt=0, le=1e12)] = None,
) -> Response:
    """Show a card's values, sales and indices, in the grade asked for or else its most traded.

    With `asking`, the page also says how that price compares with the fair value.
    """
    with open_request_reader(request) as reader:
        card = card_details.read_printing(reader, printing_id)
        sold = card_details.read_sales(reader, card)
        grades = card_details.read_grades(reader, card, sold)
        holders = card_details.read_holders(reader, card)
        others = card_details.list_other_printings(reader, card)
        in_wanted_grade = card_details.filter_by_grade(grades, grader, grade)
        busiest = choose_busiest_grades(
            reader, in_wanted_grade if in_wanted_grade.height else grades
        )
        today, is_auction_price = reader.horizon, values_are_auction_prices(reader, sold, grades)
        held_from = index_details.find_first_held_day_in_sets(
            reader, card_details.list_set_ids(reader, card)
        )
    chosen = next(iter(busiest.to_dicts()), None)
    if chosen:
        sold = card_details.filter_by_grade(sold, chosen["grader"], chosen["grade"])
        holders = card_details.filter_by_grade(holders, chosen["grader"], chosen["grade"])
    sold = sold if shows_sales(request) else sold.clear()
    paged = Page(page, SALES_PER_PAGE, sold.height)
    return respond_with_page(
        request,
        "card.html",
        card=with_card_names(pl.DataFrame([card], _TEXTS)).row(0, named=True) | card,
        picture=_find_picture(request, card),
        grades=grades.to_dicts(),
        chosen=chosen,
        lacks_the_grade=in_wanted_grade.is_empty(),
        today=today,
        prices_held_from=held_from,
        is_auction_price=is_auction_price,
        asking=_judge_price(asking, chosen) if asking and chosen else None,
        shows_sales=shows_sales(request),
        sales={"page": paged, "rows": paged.cut(sold.reverse()).to_dicts()},
        holders=holders.to_dicts(),
        others=others.with_columns(details=labels.details()).to_dicts(),
        chart={"range": span, "scale": scale},
    )


def _find_picture(request: Request, card: Row) -> str | None:
    """Return the URL of the card's picture, or None if it is not HTTPS or pictures are off."""
    address: str = (card["image_url"] or "").strip()
    return (
        address if request.app.state.pictures and address.lower().startswith("https://") else None
    )


def _judge_price(price: float, grade: Row) -> Row | None:
    """Compare an asking price with a grade's fair value, or return None if it has no value.

    Gives how far the price is above it and, if it has a range, the share of sales that would be
    lower.
    """
    value, high = grade["fair_value"], grade["high"]
    if value is None:
        return None
    share_below = estimate_share_below(price, value, high) if high else None
    return {"price": price, "above_value": price / value - 1, "share_below": share_below}


@router.get("/sets/{slug}")
def show_set(
    request: Request, slug: str, q: Words = "", sort: Words = "value", page: PageNumber = 1
) -> Response:
    """Show a set's level, its indices, and a page of its cards' prices that match `q`."""
    with open_request_reader(request) as reader:
        printings = card_details.read_set_printings(reader, slug)
        # A fetched set may share its slug with a user's own set.
        listed = (
            index_details.list_indices(reader, id_) for id_ in printings["set_id"].unique().sort()
        )
        indices = pl.concat(listed).filter(~pl.col("retired"))
        leading = index_details.choose_leading(indices).drop_nulls("current_value")
        slugs = leading.sort(index_details.IS_RAW, "slug")["slug"]
        index = reader.index(slugs[0]) if len(slugs) else None
        return respond_with_page(
            request,
            "set.html",
            set=printings.row(0, named=True) | {"printings": printings.height},
            index=index and index | read_quote(reader, index),
            grids=build_grids(reader, indices),
            today=reader.horizon,
            prices_held_from=index_details.find_first_held_day_in_sets(reader, indices["set_id"]),
            query={"q": q, "sort": sort},
            **_list_prices(reader, printings, q, sort, page),
        )


def _list_prices(
    reader: Reader, printings: pl.DataFrame, words: str, sort: str, number: int
) -> Row:
    """Return page `number` of the printings that match the words, sorted, with their prices.

    The price `columns` are the few grades in which most of the printings have a value.
    """
    values = card_details.read_latest_values(reader, printings["printing_id"].to_list())
    priced = values.filter(pl.col("basis") != "estimate")
    counts = priced.group_by("graded", "grader", maintain_order=True).len()
    place = pl.col("len").rank("ordinal", descending=True).over(pl.col("grader") == RAW)
    columns = counts.filter(place <= GRADE_COLUMNS)["graded"].to_list()
    values = values.filter(pl.col("graded").is_in(columns))

    ranked = values.filter(graded=sort) if sort in columns else priced
    dearest = ranked.group_by("printing_id").agg(pl.max("fair_value"))
    named = with_card_names(printings)
    listed = filter_by_words(named, words, "name", "card_name", "card_number", "variant")
    digits = pl.col("card_number").str.extract(r"(\d{1,9})").cast(pl.Int64, strict=False)
    first = {"number": digits, "name": pl.col("name").str.to_lowercase()}
    listed = listed.join(dearest, "printing_id", "left").sort(
        first.get(sort, -pl.col("fair_value")), digits, "variant", "printing_id", nulls_last=True
    )
    page = Page(number, CARDS_PER_PAGE, listed.height)
    on_page = values.join(page.cut(listed), "printing_id", "semi").to_dicts()
    return {
        "columns": columns,
        "page": page,
        "rows": page.cut(listed).to_dicts(),
        "prices": {(atom["printing_id"], atom["graded"]): atom for atom in on_page},
    }
