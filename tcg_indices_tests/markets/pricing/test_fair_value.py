from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from tcg_indices.cli.sales import write_fair_values
from tcg_indices.domain import schemas
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.markets.pricing.fair_value import from_sales

PRINTINGS = pl.DataFrame(
    [
        (n, 1, "Set", str(n // 2), "Card", "", n % 2 == 0, False, False, *[None] * 3)
        for n in range(20)
    ],
    schemas.PRINTINGS,
    orient="row",
)


def day(number):
    return date(2020, 1, 1) + timedelta(int(number))


def sold(prices, every=7, start=0, printing=1, grade=9.0, grader="PSA"):
    rows = [
        (day(start + n * every), printing, grader, grade, float(price), None, None, None)
        for n, price in enumerate(prices)
    ]
    return pl.DataFrame(rows, schemas.SALES, orient="row")


def on(number, *sales, printing=1, grade=9.0, half_grades=()):
    """The atom's (fair value, confidence) that day, or None."""
    values = from_sales(pl.concat(sales), PRINTINGS, day(number), day(number), half_grades)
    rows = values.filter(printing_id=printing, grade=grade).select("fair_value", "confidence_score")
    return rows.row(0) if rows.height else None


def market(seed):
    """Crowded days, half grades, two graders, equal prices and wild ones."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 400))
    return pl.DataFrame(
        {
            "sold_on": [day(n) for n in rng.integers(0, 60, size)],
            "printing_id": rng.integers(2, 5, size),
            "grader": rng.choice(["PSA", "BGS"], size, p=[0.8, 0.2]),
            "grade": rng.choice([9, 9.5, 10], size),
            "price": rng.lognormal(9, 0.3, size).round(-2)
            * rng.choice([1, 30], size, p=[0.9, 0.1]),
        }
    )


seeds, days = st.integers(0, 2**32), st.integers(-2, 70)


@settings(max_examples=40)
@given(seeds, days, days)
def test_a_days_rows_depend_only_on_the_sales_up_to_it(seed, one, other):
    sales, half = market(seed), [("PSA", 9.5)]
    first, last = day(min(one, other)), day(max(one, other))
    whole = from_sales(sales, PRINTINGS, day(-10), day(100), half)
    known = sales.filter(pl.col("sold_on") <= last).sample(fraction=1, shuffle=True, seed=seed)
    catalogue = PRINTINGS.join(known, on="printing_id", how="semi").reverse()
    assert_frame_equal(
        from_sales(known, catalogue, first, last, half),
        whole.filter(pl.col("as_of_date").is_between(first, last)),
        check_exact=True,
    )


@settings(max_examples=25)
@given(seeds)
def test_values_are_sound_and_asking_for_a_half_grade_changes_no_other(seed):
    plain = from_sales(market(seed), PRINTINGS, day(0), day(70))
    asked = from_sales(market(seed), PRINTINGS, day(0), day(70), [("PSA", 9.5), ("PSA", 9.0)])
    assert_frame_equal(asked.remove(grader="PSA", grade=9.5), plain, check_exact=True)
    assert asked.schema == schemas.FAIR_VALUE
    assert not asked.select("as_of_date", *schemas.ATOM).is_duplicated().any()
    assert asked["fair_value"].is_between(100, 1e7).all(ignore_nulls=False)
    assert asked["confidence_score"].is_between(0.1, 100).all(ignore_nulls=False)


@pytest.mark.parametrize("prices", [[], [5], [5, 6], [0, 0, 0, 5]])
def test_too_few_sales_give_an_empty_table(prices):
    values = from_sales(sold(prices), PRINTINGS, day(0), day(99))
    assert_frame_equal(values, schemas.FAIR_VALUE.to_frame())


def test_a_value_begins_with_the_third_sale_and_lasts_three_years():
    values = from_sales(sold([80, 80, 80]), PRINTINGS, day(0), day(2000))
    assert values["as_of_date"].to_list() == [day(n) for n in range(14, 14 + 3 * 365 + 1)]
    assert set(values["fair_value"]) == {80}


@pytest.mark.parametrize("every", [0, 7, 400])
@pytest.mark.parametrize("count", [3, 4, 12])
@pytest.mark.parametrize("factor", [0.01, 0.1, 0.3, 3, 10, 1000])
def test_one_wild_sale_barely_moves_a_value(factor, count, every):
    for position in {0, 1, count - 1}:
        prices = np.resize([100.0, 102, 98], count)
        prices[position] *= factor
        assert on(count * every, sold(prices, every))[0] == pytest.approx(100, rel=0.07)


@pytest.mark.parametrize("position", [0, 1, 5])
def test_a_wild_sale_leaves_other_atoms_alone(position):
    prices = [500] * 6
    prices[position] = 20
    assert on(50, sold([100] * 3), sold(prices, start=15, grade=10))[0] == 100


@pytest.mark.parametrize("price", [10, 50, 200, 1000])
def test_a_lasting_change_is_followed(price):
    assert on(300, sold([100] * 20 + [price] * 12))[0] == pytest.approx(price, rel=0.05)


def test_a_busy_days_dearest_sales_do_not_count_as_its_latest():
    assert on(0, sold(np.linspace(70, 130, 200), every=0))[0] == pytest.approx(100, rel=0.04)


def test_an_atom_in_a_drought_follows_its_set_and_more_so_its_card():
    rising = 100 * 1.01 ** np.arange(70)
    quiet = [sold([100] * 3, every=0, printing=n) for n in (1, 19)]
    others = [sold(rising, every=3, printing=n, grade=8) for n in range(10)]
    same_card, other_card = (on(210, *quiet, *others, printing=n)[0] for n in (1, 19))
    assert 130 < other_card < same_card < rising[-1]


def test_confidence_reflects_number_recency_and_agreement():
    _, usual = on(35, sold([90, 110] * 3))
    assert on(35, sold([90, 110] * 6, start=-42))[1] > usual
    assert on(200, sold([90, 110] * 3))[1] < usual
    assert on(35, sold([70, 140] * 3))[1] < usual


def test_a_half_grade_is_evidence_for_the_grade_below_and_an_atom_only_on_request():
    sales = sold([120] * 3, grade=8.5)
    assert on(14, sales, grade=8)[0] == 100
    assert on(14, sales, grade=8.5) is None
    assert on(14, sales, grade=8.5, half_grades=[("BGS", 8.5)]) is None
    assert on(14, sales, grade=8.5, half_grades=[("PSA", 8.5)])[0] == 120


def test_a_half_grades_premium_is_learned_from_the_set():
    known = [sold([100] * 3, printing=5), sold([250] * 6, start=20, printing=5, grade=9.5)]
    assert on(99, *known, sold([50] * 3, start=70, grade=9.5))[0] == 20


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    folder.mkdir()
    PRINTINGS.with_columns(set_id=1 + pl.col("printing_id") // 10).with_columns(
        set_name=pl.format("Set {}", "set_id")
    ).write_csv(folder / "printings.csv")
    sales = pl.concat([sold([10, 10, 10], every=1), sold([30, 30, 30, 0], every=2, printing=11)])
    sales.write_csv(folder / "sales.csv")
    return folder


@pytest.mark.parametrize(("name", "read"), [("v.csv", pl.read_csv), ("v.PARQUET", pl.read_parquet)])
def test_the_command_writes_every_set_through_the_last_sale(source, tmp_path, capsys, name, read):
    write_fair_values(str(source), tmp_path / name, SourceOptions())
    written = read(tmp_path / name).cast(schemas.FAIR_VALUE | {"as_of_date": pl.String})
    assert written.select("as_of_date", "printing_id", "fair_value").rows() == [
        ("2020-01-03", 1, 10),
        ("2020-01-04", 1, 10),
        ("2020-01-05", 1, 10),
        ("2020-01-05", 11, 30),
    ]
    printed = capsys.readouterr()
    assert (printed.out, "Wrote 4 fair values" in printed.err) == ("", True)


@pytest.mark.parametrize(
    ("name", "message"),
    [("v.txt", "csv or .parquet"), ("absent/v.csv", "no folder"), ("dir.csv", "cannot be written")],
)
def test_the_command_refuses_an_impossible_output(source, tmp_path, name, message):
    (tmp_path / "dir.csv").mkdir()
    with pytest.raises(InputError, match=message):
        write_fair_values(str(source), tmp_path / name, SourceOptions())


@pytest.mark.parametrize("table", ["sales", "printings"])
def test_the_command_names_a_missing_table(source, tmp_path, table):
    (source / f"{table}.csv").unlink()
    with pytest.raises(InputError, match=f"`?{table}`? table"):
        write_fair_values(str(source), tmp_path / "v.csv", SourceOptions())
    assert not (tmp_path / "v.csv").exists()
