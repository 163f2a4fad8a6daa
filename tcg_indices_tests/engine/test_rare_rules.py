"""Rules that no case reaches, each with a result worked out by hand."""

from datetime import date

import pytest

from tcg_indices.domain.calendar import list_scheduled_dates
from tcg_indices_tests.homes import table, update, write_source
from tcg_indices_tests.simulated import flat_cards

SLUG = "plain-psa-9"


@pytest.fixture
def build(tmp_path):
    def build(prices, settings, **request):
        (config := tmp_path / "settings.toml").write_text(f"[[cards]]\n{settings}")
        source = write_source(tmp_path / "source", **flat_cards(prices))
        update(tmp_path / "home", source, config=config, **request)
        return lambda name: table(tmp_path / "home", name, SLUG)

    return build


def test_a_link_with_nothing_in_common_keeps_the_level(build):
    prices = {
        date(2024, 1, 1): [10, 10],
        date(2024, 1, 2): [12, None],
        date(2024, 1, 3): [None, 50],
        date(2024, 1, 4): [None, 25],
    }
    values = build(prices, "min_constituents = 1")("values")
    assert values["value"].to_list() == [100, 120, 120, 60]
    assert values["linked_weight"].to_list() == [None, 0.5, 0, 1]
    assert values["divisor"].to_list() == [20, 10, 41.6667, 41.6667]


def test_a_period_with_no_market_day_has_no_rebalance(build):
    prices = {date(2024, 1, 9): [10, None], date(2024, 1, 20): [10, 30], date(2024, 3, 2): [20, 30]}
    read = build(prices, "min_constituents = 1", through=date(2024, 4, 30))
    events = read("rebalances").select(
        "as_of_date", "market_day", "divisor_after", "constituents_added"
    )
    assert events.rows() == [
        (date(2024, 1, 31), date(2024, 1, 20), 40, "2:PSA:9"),
        (date(2024, 3, 31), date(2024, 3, 2), 40, None),
    ]
    assert read("values")["value"].to_list() == [100, 100, 125]


def test_too_few_members_for_a_cap_get_equal_weights_and_a_warning(build):
    prices = {date(2024, 1, 1): [80, 10, 10], date(2024, 1, 2): [80, 40, 10]}
    read = build(prices, "min_constituents = 3\ncap = 0.25")
    assert read("values")["value"].to_list() == [100, 200]
    assert ("too_few_for_cap", SLUG) in read("warnings").select("kind", "subject").rows()


def test_the_current_figures_are_those_after_the_last_rebalance(build):
    prices = {date(2024, 1, 30): [10, None], date(2024, 1, 31): [20, 60]}
    read = build(prices, "min_constituents = 1")
    current = read("indices").select(
        "current_value", "current_divisor", "constituent_count", "last_rebalanced_at"
    )
    assert current.row(0) == (200, 40, 2, date(2024, 1, 31))
    assert read("constituents")["last_weight"].to_list() == [0.25, 0.75]


def test_scheduled_dates():
    def of(cadence, last):
        return [str(day) for day in list_scheduled_dates(cadence, date(2024, 2, 1), last)]

    assert of("monthly", date(2024, 4, 29)) == ["2024-02-29", "2024-03-31"]
    assert of("weekly", date(2024, 2, 11)) == ["2024-02-04", "2024-02-11"]
    assert of("quarterly", date(2024, 9, 30)) == ["2024-03-15", "2024-06-21", "2024-09-20"]
    assert of("never", date(2030, 1, 1)) == []
