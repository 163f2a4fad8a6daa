"""The shapes of the API's responses, for its OpenAPI description. A test checks them."""

from datetime import date, datetime
from typing import Literal

from pydantic import BaseModel, Field


class _Marked(BaseModel):
    simulated: bool = Field(False, description="Present and true where the data is invented.")


class _Member(BaseModel):
    printing_id: int | None
    grader: str | None
    grade: float | None
    symbol: str | None


class Index(_Marked):
    """An index. Its figures are null until it has begun."""

    slug: str
    name: str
    scope_type: Literal["set", "print_run", "basket", "tokens", "benchmark"]
    grade_filter: str | None
    inception_date: date | None
    current_value: float | None
    current_divisor: float | None
    constituent_count: int | None
    last_rebalanced_at: date | None
    last_published_on: date | None
    previous_value: float | None
    set_id: int | None
    scope_id: int | None
    parent: str | None
    retired: bool
    weighting: Literal["market_cap", "traded", "price", "equal"] | None
    same_as: str | None
    final_through: date | None


class Indicative(BaseModel):
    """A level from quotes after the last close. It never enters the published series.

    `quoted_at` is the time of the oldest quote behind it.
    """

    as_of: datetime
    value: float
    quoted_weight: float
    quoted_at: datetime | None


class IndexDetail(Index):
    """An index with its returns, risk and rules. A return of 0.05 is 5%.

    While a newer level is under review, `held_from` is the first day that waits for it.
    """

    returns: dict[str, float | None]
    volatility: float | None
    largest_drawdown: float | None
    indicative: Indicative | None
    rules: dict[str, object] | None
    held_from: date | None


class Series(_Marked):
    """All levels of an index in two lists, oldest first. A paused day is left out.

    `thin_stretches` has the first and last day of each stretch with little fresh weight.
    """

    slug: str
    name: str
    label: str
    dates: list[date]
    values: list[float]
    provisional_from: date | None
    thin_stretches: list[list[date]]


class Value(_Marked):
    """An index on a published day."""

    slug: str
    as_of_date: date
    value: float
    divisor: float | None
    aggregate_effective_market_cap: float | None
    constituent_count: int
    divisor_adjusted_today: bool
    linked_weight: float | None
    status: Literal["provisional", "final"]
    fresh_weight: float | None


class Constituent(_Member, _Marked):
    """A current member: a card by printing, grader and grade, or a token by symbol."""

    slug: str
    effective_since: date
    ineligible_since: date | None
    last_weight: float | None
    shares: float | None
    source_printing_id: str | None


class Contribution(_Member, _Marked):
    """An active member on a published day."""

    slug: str
    as_of_date: date
    fair_value: float
    population: int | None
    confidence_score: float | None
    effective_market_cap: float
    weight: float
    shares: float | None
    source_printing_id: str | None


class Rebalance(_Marked):
    """A rebalance. Its lists hold symbols or printing_id:grader:grade, separated by spaces."""

    slug: str
    as_of_date: date
    divisor_before: float | None
    divisor_after: float | None
    aggregate_market_cap_before: float | None
    aggregate_market_cap_after: float | None
    constituents_added: str | None
    constituents_removed: str | None
    market_day: date


class Restatement(_Marked):
    """A change to a level that had been published."""

    slug: str
    as_of_date: date
    restated_at: datetime
    value_before: float | None
    value_after: float | None
    cause: str


class Return(_Marked):
    """The change over a period, as a share. The true one is from `low` to `high` nine times in ten.

    Those two are null where fair values do not come from sales.
    """

    slug: str
    period: Literal["1w", "1m", "3m", "ytd", "1y", "3y", "5y", "all"]
    from_date: date
    to_date: date
    change: float
    low: float | None
    high: float | None


class BasketMember(_Marked):
    """An active member of a basket that is tried, at its last close."""

    printing_id: int
    set_name: str
    card_number: str
    card_name: str
    variant: str
    grader: str
    grade: float
    fair_value: float
    population: int
    weight: float


class MemberMove(_Member):
    """A member's share of a move, in index points."""

    name: str
    points: float
    exact_points: float


class DivisorChange(BaseModel):
    """How far one cause moved the divisor."""

    cause: str
    change: float
    exact_change: float


class Explanation(_Marked):
    """The move between two closes. The members' points sum to its change."""

    slug: str
    name: str
    start_date: date
    end_date: date
    start_level: float
    end_level: float
    change: float
    start_divisor: float | None
    end_divisor: float | None
    members: list[MemberMove]
    divisor_changes: list[DivisorChange]


class Suggestion(_Marked):
    """A page that matches a search. `corrections` gives the word used for each misspelt one."""

    kind: Literal["card", "set", "index"]
    name: str
    detail: str
    url: str
    corrections: dict[str, str]


class Printing(_Marked):
    """One version of one card."""

    printing_id: int
    set_id: int
    set_name: str
    card_number: str
    card_name: str
    variant: str
    set_slug: str
    release_date: date | None
    source_printing_id: str | None


class CardGrade(BaseModel):
    """A printing's latest value in one grade. The last sale is null where sales are not shown."""

    grader: str
    grade: float
    as_of_date: date | None
    fair_value: float | None
    low: float | None
    high: float | None
    basis: Literal["supplied", "sales", "estimate"] | None
    confidence_score: float | None
    population: int | None
    sales: int
    sales_set_aside: int
    last_sold_on: date | None
    last_price: float | None


class Holder(BaseModel):
    """An index that holds a printing in one grade."""

    slug: str
    name: str
    grader: str
    grade: float
    last_weight: float | None


class Card(Printing):
    """A printing with its grades and indices. `currency` is null if no source named one.

    `counterpart_id` is the card's other printing, where it is both fetched and in a user's set.
    """

    game: str | None
    set_code: str | None
    rarity: str | None
    language: str | None
    image_url: str | None
    counterpart_id: int | None
    currency: str | None
    grades: list[CardGrade]
    indices: list[Holder]


class FairValue(_Marked):
    """What one copy was worth on a day. Four next sales in five fall from `low` to `high`."""

    as_of_date: date
    printing_id: int
    grader: str
    grade: float
    fair_value: float
    confidence_score: float | None
    low: float | None
    high: float | None
    basis: Literal["supplied", "sales", "estimate"]
    original_fair_value: float | None = Field(
        None, description="Present where prices are converted."
    )
    original_currency: str | None = None


class Sale(_Marked):
    """One sale. `set_aside` says why it does not count towards the fair value, if it does not."""

    sold_on: date
    printing_id: int
    grader: str
    grade: float
    price: float
    venue: str | None
    sale_type: str | None
    set_aside: str | None


class Health(_Marked):
    """Whether the database answers, and the latest day that any index has published."""

    status: Literal["ok", "empty", "unavailable"]
    database: bool
    latest_published_day: date | None


class Failure(BaseModel):
    """What is wrong, and the way out."""

    detail: str
