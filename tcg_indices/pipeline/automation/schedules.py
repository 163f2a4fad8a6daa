"""Schedules: closing each cadence's period, the checks, and the feeds."""

import zlib

import dagster as dg

from tcg_indices.domain.calendar import Cadence
from tcg_indices.ingest.fetching.followed_games import load_following
from tcg_indices.pipeline.automation import jobs
from tcg_indices.steps.closing import find_closing_date
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

Decision = dg.RunRequest | dg.SkipReason
_RUNNING = dg.DefaultScheduleStatus.RUNNING


def build_schedules(home: Home) -> list[dg.ScheduleDefinition]:
    """Build the schedules for closing periods, fetching, checks and indicative levels."""

    @dg.schedule(
        "0 12 * * *",
        job=jobs.coinmarketcap,
        execution_timezone="UTC",
        default_status=_RUNNING,
        description="Takes each day's token quotes from CoinMarketCap, when CMC_API_KEY is set.",
    )
    def coinmarketcap_snapshot() -> Decision:
        if jobs.has_api_key(home):
            return dg.RunRequest()
        return dg.SkipReason("CMC_API_KEY is not set.")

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
        _build_closing_schedule(home, "month_end", "monthly", "30 0 1 * *"),
        _build_closing_schedule(home, "week_end", "weekly", "30 0 * * 1"),
        _build_closing_schedule(home, "quarter_end", "quarterly", "30 0 * 3,6,9,12 6"),
        coinmarketcap_snapshot,
        _build_fetch_schedule(home),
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


def _build_fetch_schedule(home: Home) -> dg.ScheduleDefinition:
    """Build the schedule that fetches what the home follows, four times a day."""
    # Homes take different minutes, so that they do not all ask at once. TCGCSV builds until 20:15.
    minute = 20 + zlib.crc32(bytes(home.path)) % 40

    @dg.schedule(
        f"{minute} 2,8,14,20 * * *",
        job=jobs.fetch_and_catch_up,
        execution_timezone="UTC",
        default_status=_RUNNING,
        description="Fetches the games and rates that this home has fetched before. It looks four "
        "times a day, since a day of TCGCSV that is missed is lost.",
    )
    def daily_prices() -> Decision:
        if load_following(home).names:
            return dg.RunRequest()
        return dg.SkipReason("This home follows no game. Begin with `tcg-indices fetch GAME`.")

    return daily_prices


def _build_closing_schedule(
    home: Home, name: str, cadence: Cadence, cron: str
) -> dg.ScheduleDefinition:
    """Build a schedule that closes an ended week, month or quarter, if there is one."""

    @dg.schedule(
        cron,
        name=name,
        job=jobs.build_closing_job(f"close_{name}", cadence),
        execution_timezone="UTC",
        default_status=_RUNNING,
        description=f"Finds print runs again and closes the {cadence} period that has ended.",
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> Decision:
        today = context.scheduled_execution_time.date()
        if find_closing_date(Inputs.of(home), cadence, today) is None:
            return dg.SkipReason(f"No index here has a {cadence} period to close.")
        return dg.RunRequest(tags={jobs.SCHEDULED_FOR: str(today)})

    return schedule
