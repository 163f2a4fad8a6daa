"""The records that the kernel reads and writes. Prices are in logs, and days count from 1970.

A class here only declares fields. The data are NumPy arrays of its `dtype`, whose fields compiled
code can name as attributes.
"""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, Self, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

from tcg_indices.markets.pricing.methods import WALKS

NONE = -1
SET_WALK, OWN_WALK = 0, len(WALKS) - 1
#: A level rests on at most this many of the latest sales. An older one would weigh little.
WINDOW = 30
#: A half grade's premium is the median over this many of its latest sales.
PREMIUM_WINDOW = 51
TOP_GRADE = 10
#: What a quote rests on.
NO_BASIS, SALES, ESTIMATE = range(3)
#: What became of a sale. It is UNTESTED while its atom has too few sales to outvote it.
UNTESTED, COUNTED, OUTVOTED, DOUBTED = range(4)
#: The types of sale.
UNSTATED, AUCTION, FIXED_PRICE, BEST_OFFER = range(4)

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Id = Annotated[int, "i8"]
Code = Annotated[int, "i1"]


class Record:
    """The base of the classes that declare a record's fields, and so its NumPy `dtype`."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        """Derive the `dtype` from the annotations. `Annotated` names a field's own NumPy type."""
        plain = {int: "i4", float: "f8", bool: "?"}
        fields = cls.__annotations__.items()
        cls.dtype = np.dtype(
            [(name, plain.get(kind) or kind.__metadata__[0]) for name, kind in fields], align=True
        )


Row = TypeVar("Row", bound=Record, covariant=True)


class Records(Protocol[Row]):
    """A NumPy array of records: a place gives one record, and a field's name gives a column."""

    @overload
    def __getitem__(self, place: int | tuple[int, int]) -> Row: ...
    @overload
    def __getitem__(self, places: slice | NDArray[Any]) -> Self: ...
    @overload
    def __getitem__(self, field: str) -> NDArray[Any]: ...
    def __setitem__(self, field: str, column: object) -> None: ...
    def __iter__(self) -> Iterator[Row]: ...
    def __len__(self) -> int: ...


def make_records(kind: type[Row], count: int) -> Records[Row]:
    """Return an array of this many records, with every field zero."""
    return cast(Records[Row], np.zeros(count, kind.dtype))


class Submarket(Record):
    """The state that a set's graded atoms share, or that its raw ones share."""

    top_grade: int
    walk: int
    last_sold: int
    is_open: bool
    has_auctions: bool
    pace: float
    #: Days, each counted by its pace: for the set's own walk, and for those of its parts.
    clock: float
    parts_clock: float
    last_level: float
    #: The recent daily move of the set's walk.
    slope: float
    #: Fading sums of the sales' weighted surprises, and of their squares.
    surprise: float
    surprise_squared: float
    #: By basis: the log of the factor that has kept four sales in five within their ranges.
    widening: Annotated[Floats, ("f8", 3)]
    #: By type of sale: what it fetches over an auction, at an ordinary price.
    premiums: Annotated[Floats, ("f8", 4)]
    premium_variances: Annotated[Floats, ("f8", 4)]
    #: What each unit of dearness adds to those premiums.
    premium_slope: float
    premium_slope_variance: float


class Grade(Record):
    """A whole grade of one grader."""

    #: Its price over that of the grade below.
    step: float
    step_variance: float
    step_day: int
    #: How much of the step is in the implied price that is being learned from.
    share: float
    #: What the half grade above fetches over it: as a rule, and in its latest sales.
    half_premium: float
    half_premiums: Annotated[Floats, ("f8", PREMIUM_WINDOW)]
    half_grade_sales: int


class Walk(Record):
    """One random walk of log prices, which is an atom's own or shared by a group of atoms."""

    level: float
    variance: float
    #: What its clock read when it last gained variance.
    clock: float
    sales_today: float
    gain_today: float


class Atom(Record):
    """What the model knows of one printing in one grade of one grader."""

    printing_id: Id
    grade: float
    #: In money. It decides the price tier.
    first_price: float
    market: int
    grader: int
    card: int
    whole_grade: int
    #: The atom of the whole grade: itself, unless it is a half grade.
    whole: int
    walks: Annotated[Integers, ("i4", len(WALKS))]
    sales: int
    latest_evidence: int
    last_sold: int
    #: The day of its latest sale that was not doubted, and its trend on that day.
    last_believed: int
    last_trend: float
    #: Whether its own walk has had a sale, and whether the latest was near that walk.
    is_seen: bool
    is_confirmed: bool
    #: Whether it has evidence that its level does not reflect yet.
    is_due: bool
    #: Its latest believed price in exactly this grade, less the trend.
    last_whole_price: float
    #: From its own sales alone, and after leaning on the other grades. Both lack the trend.
    own_level: float
    level: float
    #: The total weight that its sales kept in the vote.
    support: float
    #: Their mean distance from the level, and the same with the usual one as one more sale.
    noise: float
    spread: float
    #: Its latest sale over its value, and the day of that sale.
    last_surprise: float
    surprised_on: int
    doubted_in_a_row: int
    doubted_since: int
    #: Its latest sale that stated a type: the type, the day, and the price paid less the trend.
    last_type: int
    last_typed_on: int
    last_paid: float


class Evidence(Record):
    """A sale as it counts for one atom."""

    #: Less the trend on its day.
    price: float
    day: int
    atom: int
    #: The place of the atom's evidence before this.
    previous: int
    verdict: Code


class Vote(Record):
    """A piece of evidence while a level is being found."""

    evidence: int
    price: float
    #: By its age, and what is left of that after its distance from the level.
    weight: float
    kept: float


class Quote(Record):
    """The fair value of one grade on one day, with its confidence and range."""

    day: int
    #: Its place among the asked grades.
    asked: int
    price: float
    fair_value: float
    confidence: float
    #: The range extends this far to either side of the price.
    width: float
    basis: Code


class AskedGrade(Record):
    """A grade of a card that is to be quoted."""

    printing_id: Id
    grade: float
    grader: int
    #: Its atom, which is NONE if it never sold, and in any case some atom of its card.
    atom: int
    like: int
    #: The sales of its own from which it gets an estimate.
    sales_to_estimate: int


class Sale(Record):
    """One sale, and what the model made of it."""

    day: int
    atom: int
    #: Its place in the evidence. A half grade also takes the next, for its own atom.
    evidence: int
    sale_type: int
    #: As it was recorded, and less the premium of its type.
    paid: float
    price: float
    #: Its price over its atom's value, and over what the other grades imply. 0 if there is none.
    over_value: float
    over_implied: float
    implied_weight: float
    is_doubted: bool
    was_confirmed: bool
    #: Its price over the sum of its walks, how far that is believed, and the Kalman gain.
    surprise: float
    trust: float
    gain: float


class Arrays(NamedTuple):
    """The model: all that has been learned from a set's sales, up to some day."""

    markets: Records[Submarket]
    #: By grader and whole grade.
    grades: Records[Grade]
    #: By card (a printing with one grader) and whole grade: the atom, and that of the half grade
    #: above. Either may be NONE.
    cards: NDArray[np.int32]
    halves: NDArray[np.int32]
    atoms: Records[Atom]
    walks: Records[Walk]
    evidence: Records[Evidence]


class Scratch(NamedTuple):
    """Room to work in, since the kernel allocates nothing."""

    votes: Records[Vote]
    ordered: Floats
