import pytest

from tcg_indices_tests.homes import table, update, upstream
from tcg_indices_tests.simulated import days, flat_cards


@pytest.mark.parametrize(("replace", "last"), [(False, [100]), (True, [])])
def test_changed_and_vanished_days_of_an_upstream_database(tmp_path, replace, last):
    home, (second, fourth) = tmp_path / "home", days(4)[1::2]
    with upstream(tmp_path, flat_cards({day: [10] * 5 for day in days(4)})) as (url, sql):
        update(home, url, replace=replace)
        sql(f"UPDATE fair_value SET fair_value = 12 WHERE as_of_date = '{second}'")
        update(home)
        sql(f"DELETE FROM fair_value WHERE as_of_date = '{fourth}'")
        update(home)
    assert table(home, "values", "plain-composite")["value"].to_list() == [100, 120, 100, *last]
