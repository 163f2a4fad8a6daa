"""No delivery loses sales by surprise."""

from datetime import date, timedelta

import polars as pl
import pytest

from tcg_indices.domain.errors import InputError
from tcg_indices.ingest.deliveries.checks import lost_sales
from tcg_indices.storage.files.inputs import DATED
from tcg_indices_tests.desk import STEADY
from tcg_indices_tests.homes import contents, deliver, write_source

DAY = date(2024, 3, 1)
COLUMNS = {"price": pl.Float64, "sale_id": pl.String}


def sold(*sales, day=DAY, printing=1):
    """Each sale is a price, or a price and an id."""
    rows = [sale if isinstance(sale, tuple) else (sale, None) for sale in sales]
    return pl.DataFrame(rows, COLUMNS, orient="row").with_columns(
        sold_on=day, printing_id=printing, grader=pl.lit("PSA"), grade=9
    )


@pytest.fixture
def send(desk):
    """Deliver sales from one folder, and return the notes."""

    def send(*parts, folder="source", **request):
        tables = {"printings": STEADY["printings"], "sales": pl.concat(parts)}
        source = write_source(desk.folder / folder, **tables)
        return "\n".join(deliver(desk.home, source, **request).notes)

    return send


def stored(desk):
    return sorted(desk.stored("sales")["price"])


@pytest.mark.parametrize("late", [40, (40, "late")])
def test_a_late_sale_may_not_replace_its_day_and_append_adds_it_once(desk, send, late):
    send(sold(10, 20, 30))
    before = contents(desk.home)
    with pytest.raises(InputError, match=r"(?s)sales.csv.*2024-03-01.*all 3 .*--append.*--replace"):
        send(sold(late), folder="late")
    assert contents(desk.home) == before
    for _ in range(2):
        assert "Warning" not in send(sold(late), folder="late", append=True)
        assert (stored(desk), desk.inputs.manifest.deliveries) == ([10, 20, 30, 40], 2)

    write_source(desk.folder / "late", sales=sold(50, 50))
    assert "with --append" in deliver(desk.home).notes[0]
    assert stored(desk) == [10, 20, 30, 40, 50, 50]


@pytest.mark.parametrize(
    ("delivered", "expected", "warning"),
    [
        ([10, 20, 30, 40], [10, 20, 30, 40], None),
        ([10, 20, 31], [10, 20, 31], "replaces 1 stored sale by 1 other,"),
        ([10], [10], "replaces 2 stored sales by no others"),
        ([None, 40], [40], None),
    ],
)
def test_sales_that_replace_others_are_warned_of(desk, send, delivered, expected, warning):
    send(sold(10, 20, 30))
    notes = send(sold(*delivered), folder="again")
    assert stored(desk) == expected
    assert warning in notes if warning else "Warning" not in notes


def test_a_sale_that_is_corrected_by_its_id_is_no_loss(desk, send):
    send(sold((10, "a"), (20, "b"), (30, "c")))
    notes = send(sold((11, "a")), sold((20, "b"), day=DAY + timedelta(1)), folder="again")
    assert "Warning" not in notes and stored(desk) == [11, 20, 30]


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        ([10, 10], [10, 10, 10], [10, 10, 10]),
        ([10], [(10, "a")], [10]),
        ([(10, "a")], [10], [10]),
        ([10], [10, (10, "a")], [10, 10]),
        ([(10, "a"), 20], [(11, "a"), (11, "b")], [11, 11, 20]),
        ([(10, "a"), 20], [(None, "a")], [20]),
        ([10, 20], [None, 30], [30]),
    ],
)
def test_append_counts_each_sale_once(first, second, expected):
    rows, delivered = (
        sold(*own).with_columns(set_id=1, venue=None, sale_type=None).cast(DATED["sales"].schema)
        for own in (first, second)
    )
    for _ in range(2):
        rows = lost_sales.append(rows, delivered, absent=())
        assert sorted(rows["price"]) == expected


def test_append_says_when_it_takes_a_sale_for_a_stored_one(desk, send):
    send(sold(10))
    assert "1 not added" in send(sold(10), folder="late", append=True)
    with pytest.raises(InputError, match="not both"):
        send(sold(10), append=True, replace=True)


def test_the_hint_counts_all_that_replace_drops_and_a_person_is_asked_first(desk, send):
    days = [sold(10, day=DAY + timedelta(n)) for n in range(12)]
    send(*days)
    hint = send(days[9], days[11])
    assert "1 stored rows from" in hint and "10 rows of `sales`" in hint

    asked = []
    with pytest.raises(InputError, match="Nothing was changed"):
        send(days[9], days[11], replace=True, confirm=asked.append)
    assert "drop 10 of the 12 stored rows of `sales`" in asked[0] and len(stored(desk)) == 12
    send(*days[6:], replace=True, confirm=pytest.fail)
    send(days[9], days[11], replace=True, confirm=lambda question: True)
    assert len(stored(desk)) == 2


def test_a_sale_decades_before_the_rest_of_its_set_is_warned_of_once(send):
    assert "Warning" not in send(sold(10), sold(10, day=date(2017, 3, 1)))
    typo = sold(10, day=date(1994, 3, 1), printing=2)
    assert 'for 1994-03-01 in the set "Plain", whose next is 23 years later' in send(typo)
    assert "Warning" not in send(typo, sold(10, day=DAY + timedelta(1)))


def test_so_is_the_only_sale_of_a_set_whose_fair_values_are_supplied(desk, send):
    desk.deliver(**STEADY)
    assert "`sales` has a price for 2004-03-01" in send(sold(10, day=date(2004, 3, 1)))
