import sqlite3
from contextlib import closing

import pytest

from tcg_indices_tests.homes import table, update
from tcg_indices_tests.simulated import days, flat_cards


@pytest.mark.parametrize(("replace", "last"), [(False, [100]), (True, [])])
def test_changed_and_vanished_days_of_an_upstream_database(tmp_path, replace, last):
    file, home = tmp_path / "upstream.db", tmp_path / "home"
    with closing(sqlite3.connect(file, isolation_level=None)) as upstream:
        for name, rows in flat_cards({day: [10] * 5 for day in days(4)}).items():
            upstream.execute(f"CREATE TABLE {name} ({', '.join(rows.columns)})")
            marks = ", ".join("?" * rows.width)
            texts = [[str(cell) for cell in row] for row in rows.rows()]
            upstream.executemany(f"INSERT INTO {name} VALUES ({marks})", texts)
        update(home, f"sqlite:///{file}", replace=replace)
        second, fourth = days(4)[1::2]
        upstream.execute(f"UPDATE fair_value SET fair_value = 12 WHERE as_of_date = '{second}'")
        update(home)
        upstream.execute(f"DELETE FROM fair_value WHERE as_of_date = '{fourth}'")
        update(home)
    assert table(home, "values", "plain-composite")["value"].to_list() == [100, 120, 100, *last]
