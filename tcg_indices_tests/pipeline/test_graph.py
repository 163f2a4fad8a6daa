"""The assets and their partitions, on a real Dagster instance."""

from datetime import UTC, date, datetime

import dagster as dg
import pytest

from tcg_indices.domain.calendar import DAY
from tcg_indices_tests.homes import (
    CASES,
    assert_agrees,
    deliver,
    table,
    write_source,
)
from tcg_indices_tests.simulated import days, flat_cards

CASE = CASES / "rough-market"


def test_a_backfill_is_a_few_runs_and_leaves_no_partition_missing(dagster_on, each_database):
    dagster = dagster_on(take=deliver)
    assert len(dagster.catch_up()) == dagster.instance.get_runs_count() == 5
    assert dagster.partitions("index_values") == set(map(str, days(135, date(2023, 12, 10))))
    assert dagster.partitions("constituents") == {
        "2023-12-01",
        *(f"2024-0{m}-01" for m in range(1, 5)),
    }
    for spec in dagster.defs.resolve_all_asset_specs():
        assert spec.freshness_policy is None, "past data is never late"
        if spec.partitions_def:
            assert dagster.partitions(spec.key.path[0]) == set(
                spec.partitions_def.get_partition_keys()
            )
    for day in (date(2024, 1, 3), date(2024, 4, 22)):
        asked = dg.AssetRecordsFilter(dg.AssetKey("index_values"), [str(day)])
        (record,) = dagster.instance.fetch_materializations(asked, 9).records
        rows = table(dagster.folder, "values", first=day, last=day)
        assert {
            name: value.value for name, value in record.asset_materialization.metadata.items()
        } == {
            "rows_written": rows.height,
            "ember-set-composite": rows.filter(slug="ember-set-composite")["value"].item(),
        }
    assert dagster.check_history("index_values", "weights_sum_to_one") == ["SUCCEEDED"]
    assert dagster.catch_up() == dagster.settle() == []


def test_partitions_keep_pace_with_the_calendar_while_the_data_does(dagster_on, tmp_path):
    today = datetime.now(UTC).date()
    prices = {today - 2 * DAY: [10] * 5}
    dagster = dagster_on(write_source(tmp_path / "source", **flat_cards(prices)), deliver)
    partitions = dagster.defs.resolve_assets_def("index_values").partitions_def
    assert dagster.defs.resolve_assets_def("index_values").get_asset_spec().freshness_policy
    later = datetime.now(UTC) + 30 * DAY
    assert partitions.get_partition_keys(later) == list(map(str, days(33, today - 2 * DAY)))


def test_an_old_partition_rerun_after_a_correction_carries_on_to_the_end(dagster_on, tmp_path):
    prices = {day: [10] * 5 for day in days(60)}
    dagster, day = dagster_on(write_source(tmp_path / "source", **flat_cards(prices))), days(60)[20]
    deliver(
        dagster.folder,
        write_source(tmp_path / "source", **flat_cards({**prices, day: [20, 10, 10, 10, 10]})),
    )
    with pytest.raises(dg.Failure, match="constituents to be current"):
        dagster.materialize("cards_values", day, day)
    statuses = dagster.instance.get_status_by_partition(
        dg.AssetKey("index_values"),
        [str(day)],
        dagster.defs.resolve_assets_def("index_values").partitions_def,
    )
    assert statuses[str(day)].value == "FAILED"
    for job in ("cards_market", "cards_constituents", "cards_values"):
        dagster.materialize(job, days(60)[30], days(60)[30])
    assert (
        table(dagster.folder, "values", "plain-composite")["value"].to_list()
        == [100] * 20 + [120] + [100] * 39
    )
    assert dagster.partitions("index_values") == set(map(str, days(60)[20:]))


def test_a_rerun_that_finds_other_figures_mends_all_later_days(dagster_on):
    dagster = dagster_on()
    dagster.sql(
        "UPDATE index_values SET value = 2 * value, exact_value = 2 * exact_value"
        " WHERE as_of_date >= '2024-02-05'"
    )
    dagster.materialize("cards_values", date(2024, 2, 5), date(2024, 2, 5))
    assert_agrees(table(dagster.folder, "values"), CASE / "default.values.csv")
    dagster.settle()
    assert_agrees(table(dagster.folder, "rebalances"), CASE / "default.rebalances.csv")
