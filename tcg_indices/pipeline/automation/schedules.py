"""Schedules: closing each cadence's period, the checks, and quotes from CoinMarketCap."""

import dagster as dg

from tcg_indices.domain.calendar import Cadence
from tcg_indices.pipeline.automation import jobs
from tcg_indices.steps.closing import closing_date
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

Decision = dg.RunRequest | dg.SkipReason
_RUNNING = dg.DefaultScheduleStatus.RUNNING


def schedules(home: Home) -> list[dg.ScheduleDefinition]:
    @dg.schedule(
        "0 12 * * *",
        job=jobs.coinmarketcap,
        execution_timezone="UTC",
        default_status=_RUNNING,
        description="Takes each day's token quotes from CoinMarketCap, when CMC_API_KEY is set.",
    )
    def coinmarketcap_snapshot() -> Decision:
        return dg.RunRequest() if jobs.has_key(home) else dg.SkipReason("CMC_API_KEY is not set.")

    @dg.schedule(
        "0 1 * * *",
        job=jobs.check_again,
        execution_timezone="UTC",
        default_status=_RUNNING,
        description="Brings the checks up to date. A feed that stops would start no other run.",
    )
    def daily_checks() -> Decision:
        has_prices = Inputs.of(home).manifest.horizon
        return dg.RunRequest() if has_prices else dg.SkipReason("This home has no prices yet.")

    return [
        # Each runs on the day after the scheduled date, since cron's "last day" is not dependable.
        _closing(home, "month_end", "monthly", "30 0 1 * *"),
        _closing(home, "week_end", "weekly", "30 0 * * 1"),
        _closing(home, "quarter_end", "quarterly", "30 0 * 3,6,9,12 6"),
        coinmarketcap_snapshot,
        daily_checks,
        dg.ScheduleDefinition(
            name="indicative_levels",
            job=jobs.indicate_levels,
            cron_schedule="*/5 * * * *",
            execution_timezone="UTC",
            description="Token levels from the latest quotes, stored apart from the closes. With "
            "CMC_API_KEY set it spends 8,640 credits a month for each 250 tokens, which is most of "
            "a free plan.",
        ),
    ]


def _closing(home: Home, name: str, cadence: Cadence, cron: str) -> dg.ScheduleDefinition:
    @dg.schedule(
        cron,
        name=name,
        job=jobs.closing(f"close_{name}", cadence),
        execution_timezone="UTC",
        default_status=_RUNNING,
        description=f"Finds print runs again and closes the {cadence} period that has ended.",
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> Decision:
        today = context.scheduled_execution_time.date()
        if closing_date(Inputs.of(home), cadence, today) is None:
            return dg.SkipReason(f"No index here has a {cadence} period to close.")
        return dg.RunRequest(tags={jobs.SCHEDULED_FOR: str(today)})

    return schedule
