"""A check's state is that of the data, whichever days the last run was for."""

import dagster as dg
import pytest

from tcg_indices.domain.errors import UserError
from tcg_indices_tests.homes import (
    deliver,
    table,
    write_source,
)
from tcg_indices_tests.marks import postgres_first
from tcg_indices_tests.simulated import days, flat_cards


@postgres_first
def test_each_identity_fails_on_its_fault_until_the_rows_are_mended(
    dagster_on, each_database, tmp_path
):
    source = write_source(tmp_path / "source", **flat_cards({d: [10] * 5 for d in days(20)}))
    dagster = dagster_on(source, through=days(15)[-1])
    ours = "index_id = (SELECT id FROM indices WHERE slug = 'plain-composite')"
    dagster.sql(
        f"UPDATE index_values SET value = value + 0.001 WHERE {ours} AND as_of_date = '2024-02-21'"
    )
    dagster.sql(
        f"UPDATE tcg_spells SET factor = 2, last_day = last_day WHERE {ours} AND printing_id = 1"
    )
    dagster.sql(f"UPDATE index_rebalance_events SET divisor_after = divisor_after + 1 WHERE {ours}")
    checks = dagster.execute("checks", raise_on_error=False).get_asset_check_evaluations()
    failed = {c.check_name: c.description[:29] for c in checks if not c.passed}
    assert failed.pop("no_stale_inputs")
    assert failed == {
        "value_times_divisor_is_aggregate": "plain-composite on 2024-02-21",
        "weights_sum_to_one": "plain-composite on 2024-02-20",
        "rebalance_keeps_the_level": "plain-composite on 2024-02-29",
    }

    def states():
        assets = {
            name: "rebalance_events" if "rebalance" in name else "index_values" for name in failed
        }
        return {dagster.check_history(asset, name)[-1] for name, asset in assets.items()}

    # With a new day, and then with nothing to do.
    deliver(dagster.folder)
    for _ in range(2):
        with pytest.raises(UserError, match="aggregate failed: plain-composite on 2024-02-21"):
            dagster.catch_up()
        assert states() == {"FAILED"}
    # The levels go on, and the rebalances wait, whoever asks for them.
    assert table(dagster.folder, "values")["as_of_date"].max() == days(20)[-1]
    assert dagster.settle() == []
    with pytest.raises(dg.Failure, match="rebalance_events waits until index_values passes"):
        dagster.materialize("cards_rebalances", days(20)[-1], days(20)[-1])
    assert dagster.partitions("rebalance_events") == set()
    deliver(dagster.folder, recompute=True)
    dagster.catch_up()
    assert states() == {"SUCCEEDED"}
    assert dagster.partitions("rebalance_events") == {"2024-02-01", "2024-03-01"}


def test_a_pause_stands_until_it_ends_and_a_jump_until_it_is_corrected(dagster_on, tmp_path):
    first, jump, pause, closed, resumed = days(5)
    prices = {first: [10] * 5, jump: [100, 10, 10, 10, 10], pause: [10] * 4}
    dagster = dagster_on(source := write_source(tmp_path / "source", **flat_cards(prices)), deliver)

    def states(**request):
        deliver(dagster.folder, write_source(source, **flat_cards(prices)), **request)
        dagster.catch_up()
        checks = [("index_values", "no_paused"), ("fair_value", "no_price_jump")]
        return [dagster.check_history(*check)[-1] for check in checks]

    assert states() == states(through=closed) == ["FAILED", "FAILED"]
    prices |= {jump: [10] * 5, resumed: [10] * 5}
    assert states() == ["SUCCEEDED", "SUCCEEDED"]
