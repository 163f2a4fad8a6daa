"""The arrays that the kernel reads and writes. Prices are in logs, and days count from 1970."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tcg_indices.markets.pricing.methods import GROUPS

#: An array of records, and one of them. Only compiled code can name its fields as attributes.
Records: TypeAlias = Any
Record: TypeAlias = Any
Integers: TypeAlias = NDArray[np.int64]

NONE = -1
OWN_WALK = len(GROUPS) - 1
WINDOW = 30
PREMIUM_WINDOW = 51
TOP_GRADE = 10
#: What a quote rests on.
NO_BASIS, SALES, ESTIMATE = range(3)
#: What became of a sale. It is UNTESTED while its atom has too few sales to outvote it.
UNTESTED, COUNTED, OUTVOTED, DOUBTED = range(4)


def _record(**fields: Any) -> np.dtype[np.void]:
    return np.dtype(list(fields.items()), align=True)


#: A set's graded atoms, or its raw ones.
MARKET = _record(
    walk="i8",
    last_sold="i8",
    is_open="?",
    pace="f8",
    #: Days, each counted by its pace: for the set's own walk, and for those of its parts.
    clock="f8",
    parts_clock="f8",
    last_level="f8",
    slope="f8",
    surprise="f8",
    surprise_squared="f8",
    #: By basis: the log of the factor that has kept four sales in five within their ranges.
    widening=("f8", 3),
)
#: A whole grade of one grader.
GRADE = _record(
    #: Its price over that of the grade below.
    step="f8",
    step_variance="f8",
    step_day="i8",
    #: How much of the step is in the estimate that is being learned from.
    share="f8",
    #: What the latest sales of the half grade above fetched over it.
    premiums=("f8", PREMIUM_WINDOW),
    half_grade_sales="i8",
)
WALK = _record(level="f8", variance="f8", clock="f8", sales_today="f8", gain_today="f8")
ATOM = _record(
    printing_id="i8",
    grade="f8",
    first_price="f8",
    market="i4",
    grader="i4",
    card="i4",
    whole_grade="i4",
    #: The atom of the whole grade: itself, unless it is a half grade.
    whole="i4",
    walks=("i4", len(GROUPS)),
    sales="i4",
    latest_evidence="i4",
    last_sold="i4",
    last_believed="i4",
    is_seen="?",
    is_confirmed="?",
    is_due="?",
    last_whole_price="f8",
    #: From its own sales alone, and after leaning on the other grades. Both lack the trend.
    own_level="f8",
    level="f8",
    support="f8",
    spread="f8",
    noise="f8",
    #: Its latest sale over its value, and the day of that sale.
    last_surprise="f8",
    surprised_on="i4",
    doubted_in_a_row="i4",
    doubted_since="i4",
)
#: A sale as it counts for one atom, less the trend on its day. `previous` is the atom's one before.
EVIDENCE = _record(price="f8", day="i4", atom="i4", previous="i4", verdict="i1")
WEIGHED = _record(evidence="i4", price="f8", weight="f8", kept="f8")
#: A range reaches `width` to either side of the price.
QUOTE = _record(
    day="i4", asked="i4", price="f8", fair_value="f8", confidence="f8", width="f8", basis="i1"
)
#: A grade that never sold has no atom. An estimate takes `sales_to_estimate` sales of its own.
ASKED = _record(
    printing_id="i8",
    grade="f8",
    grader="i4",
    market="i4",
    card="i4",
    whole_grade="i4",
    atom="i4",
    sales_to_estimate="i4",
)
SALE = _record(
    day="i4",
    atom="i4",
    #: Its place in the evidence. A half grade also takes the next, for its own atom.
    evidence="i4",
    price="f8",
    #: Its price over its atom's value, and over what the other grades imply. 0 if there is none.
    over_value="f8",
    over_implied="f8",
    implied_weight="f8",
    is_doubted="?",
    was_confirmed="?",
    trust="f8",
    surprise="f8",
    gain="f8",
)


class Arrays(NamedTuple):
    """All that a set's sales have taught, up to some day."""

    markets: Records
    #: By grader and whole grade.
    grades: Records
    #: By card (a printing with one grader) and whole grade, the atom or NONE.
    cards: Records
    atoms: Records
    walks: Records
    evidence: Records
