"""TCGCSV's answers as frames. One that lacks a field we use, or has another type, is refused."""

from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Annotated, Any, Generic, Literal, NotRequired, TypeVar

import polars as pl
from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from tcg_indices.domain.schemas import Schema
from tcg_indices.ingest import limits
from tcg_indices.ingest.fetching.feed_source import tidy_text
from tcg_indices.ingest.fetching.followed_games import QUIRKS
from tcg_indices.ingest.fetching.service import ChangedShape

NAME = "TCGCSV"

GROUPS = Schema(
    {
        "group_id": pl.Int64(),
        **dict.fromkeys(["name", "abbreviation", "published_on", "modified_on"], pl.String()),
    }
)
PRODUCTS = Schema(
    {
        "product_id": pl.Int64(),
        **dict.fromkeys(["name", "number", "rarity", "image_url"], pl.String()),
    }
)
PRICES = Schema({"product_id": pl.Int64(), "subtype": pl.String(), "price": pl.Float64()})

ProductGroups = Annotated[pl.DataFrame, GROUPS]
Products = Annotated[pl.DataFrame, PRODUCTS]
ProductPrices = Annotated[pl.DataFrame, PRICES]

_Id = Annotated[int, Field(ge=0, lt=10**12)]
_Name = Annotated[str, Field(pattern=r"\S")]
_Row = TypeVar("_Row")


class _Envelope(TypedDict, Generic[_Row]):
    success: Literal[True]
    results: list[_Row]


class _Category(TypedDict):
    categoryId: _Id
    name: _Name
    displayName: NotRequired[str | None]


class _Group(TypedDict):
    groupId: _Id
    name: _Name
    abbreviation: NotRequired[str | None]
    publishedOn: Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\d")] | None
    modifiedOn: NotRequired[str | None]


class _Detail(TypedDict):
    name: str
    value: str | None


class _Product(TypedDict):
    productId: _Id
    name: _Name
    imageUrl: NotRequired[str | None]
    imageCount: NotRequired[int | None]
    extendedData: list[_Detail]


class _Price(TypedDict):
    productId: _Id
    subTypeName: _Name
    marketPrice: Annotated[float, Field(ge=0, lt=limits.PRICE)] | None


def read_stamp(content: bytes, file: str) -> datetime:
    """Parse the UTC time of TCGCSV's last build, or raise `ChangedShape` if it is implausible."""
    text = content.decode(errors="replace").strip()
    try:
        stamp = datetime.fromisoformat(text)
        stamp = stamp.replace(tzinfo=stamp.tzinfo or UTC, microsecond=0).astimezone(UTC)
    except (ValueError, OverflowError):
        raise ChangedShape(NAME, file, f"{text[:50]!r} is no time") from None
    if not (stamp.year >= 2000 and stamp <= datetime.now(UTC) + timedelta(days=2)):
        raise ChangedShape(NAME, file, f"by this machine's clock, no build can be of {text}")
    return stamp


def read_categories(content: bytes, file: str) -> list[tuple[int, str, str]]:
    """Parse TCGCSV's JSON list of categories (games) into each one's id, name and display name."""
    return [
        (row["categoryId"], row["name"], row.get("displayName") or row["name"])
        for row in _read_results(content, file, _Category)
    ]


def read_groups(content: bytes, file: str) -> ProductGroups:
    """Parse TCGCSV's JSON list of groups (sets) into a frame with one row per group."""
    fields = ["groupId", "name", "abbreviation", "publishedOn", "modifiedOn"]
    rows = [tuple(map(row.get, fields)) for row in _read_results(content, file, _Group)]
    groups = pl.DataFrame(rows, GROUPS, orient="row").with_columns(tidy_text(pl.col(pl.String)))
    return groups.unique("group_id", keep="first").sort("group_id")


def read_products(content: bytes, file: str) -> Products:
    """Parse TCGCSV's JSON into each product's id, name, card number, rarity and image."""
    rows = []
    for row in _read_results(content, file, _Product):
        details = {detail["name"]: detail["value"] for detail in row["extendedData"]}
        image = row.get("imageUrl") if row.get("imageCount") != 0 else None
        number, rarity = details.get("Number"), details.get("Rarity")
        rows.append((row["productId"], row["name"], number, rarity, image))
    products = pl.DataFrame(rows, PRODUCTS, orient="row").with_columns(tidy_text(pl.col(pl.String)))
    return products.with_columns(
        pl.col("number", "rarity").replace(QUIRKS["tcgcsv"]["blank_values"], None),
        pl.when(pl.col("image_url").str.contains(r"^https://\S+$")).then("image_url"),
    )


def read_prices(content: bytes, file: str) -> ProductPrices:
    """Parse TCGCSV's JSON into each product's and subtype's market price, with null for 0.

    Raise `ChangedShape` if it is malformed, or has two different prices for one of them.
    """
    rows = [
        (row["productId"], row["subTypeName"], row["marketPrice"] or None)
        for row in _read_results(content, file, _Price)
    ]
    distinct = dict.fromkeys(rows)
    if len({row[:2] for row in distinct}) < len(distinct):
        raise ChangedShape(NAME, file, "it has two prices for one product and subtype")
    return pl.DataFrame(list(distinct), PRICES, orient="row")


def _read_results(content: bytes, file: str, row_type: type) -> list[dict[str, Any]]:
    """Return the `results` of a JSON answer, raising ChangedShape if it is invalid."""
    try:
        return list(_make_reader(row_type).validate_json(content, strict=True)["results"])
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        place = ".".join(map(str, first["loc"]))
        raise ChangedShape(NAME, file, f"{place}: {first['msg']}".lstrip(": ")) from None


@cache
def _make_reader(row_type: Any) -> TypeAdapter[Any]:
    """Return a cached validator for answers whose results are rows of the given type."""
    return TypeAdapter(_Envelope[row_type])
