"""Asks TCGCSV for what a home lacks of the latest build, and keeps each answer as it comes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta

import polars as pl

from tcg_indices.ingest.fetching.service import Meter, Refused, ServiceError, Throttled
from tcg_indices.ingest.fetching.tcgcsv import answers
from tcg_indices.ingest.fetching.tcgcsv.answers import Groups, Prices
from tcg_indices.ingest.fetching.tcgcsv.cache import Build, Cache, State
from tcg_indices.ingest.fetching.tcgcsv.client import Client, Stamp

#: After so many failures in a row, the stamp is asked for to see if the service answers at all.
FAILURES_BEFORE_A_PROBE = 3
#: After so many errors or unreadable answers in a row, the other sets are left for later.
ERRORS_BEFORE_STOPPING = 8
BUILDS_TRIED = 3
_CLOCK_SLACK = timedelta(minutes=10)


class _Building(ServiceError):
    def __init__(self) -> None:
        """Make the error that says that TCGCSV is in the middle of its daily build."""
        super().__init__("TCGCSV is in the middle of its daily build. Fetch again in 15 minutes.")


@dataclass(frozen=True)
class Pulled:
    build: Build
    groups: Groups
    wanted: list[int]
    #: By group, why its prices or its products could not be had.
    failures: dict[int, str]


@dataclass
class Pull:
    client: Client
    cache: Cache
    category: int
    #: Returns the ids of the groups that are wanted.
    choose: Callable[[Groups], list[int]]
    meter: Meter
    name: str
    #: By group, the ETag and the prices that this pull was given.
    _answered: dict[int, tuple[str, Prices]] = field(default_factory=dict)

    def run(self) -> Pulled:
        """Complete the latest build, and begin again if the service builds anew meanwhile."""
        stamp = self.client.get_stamp()
        for _ in range(BUILDS_TRIED):
            groups = self._get_groups(stamp)
            build, wanted = self._choose_build(stamp, self.choose(groups))
            held = build.list_groups("waiting", "delivered")
            failures = self._ask_for_all(stamp, build, groups, wanted)
            new = build.list_groups("unconfirmed", "waiting") - held
            try:
                after = self.client.get_stamp() if new else stamp
            except ServiceError as error:
                failures |= dict.fromkeys(build.list_groups("unconfirmed"), str(error))
                return Pulled(build, groups, wanted, failures)
            if after.built_at == stamp.built_at:
                build.move(build.list_groups("unconfirmed"), "unconfirmed", "waiting")
                return Pulled(build, groups, wanted, failures)
            build.drop(new)
            stamp = after
        raise _Building

    def _get_groups(self, stamp: Stamp) -> Groups:
        """Return the game's sets, fetching them again if the cached list predates the build."""
        kept, asked_at = self.cache.read_groups(), stamp.built_at.isoformat()
        if kept and kept.facts["asked_at"] >= asked_at:
            return kept.rows
        groups = self.client.get_groups(self.category)
        self.cache.write_groups(groups, asked_at=asked_at)
        return groups

    def _choose_build(self, stamp: Stamp, wanted: list[int]) -> tuple[Build, list[int]]:
        """Return the build to complete and the groups that it needs, and drop spent builds."""
        build, earlier = self.cache.get_build(stamp.built_at), self.cache.list_builds()
        if earlier and (last := earlier[-1]) != build:
            held = last.list_groups("waiting", "delivered")
            if last.day >= build.day and held.issuperset(wanted):
                return last, wanted
            if last.stamp > build.stamp:
                raise ServiceError(
                    f"TCGCSV now answers with an older build than that of {last.stamp:%F %R} UTC. "
                    "Fetch again later."
                )
            if last.day == build.day:
                build.mark_as_replacing()
                wanted = sorted({*wanted, *held})
        for other in earlier:
            if other != build and (other.day == build.day or not other.list_groups("waiting")):
                other.remove()
        return build, wanted

    def _ask_for_all(
        self, stamp: Stamp, build: Build, groups: Groups, wanted: list[int]
    ) -> dict[int, str]:
        """Ask for what each wanted group lacks, and return the reasons of those that failed."""
        modified = dict(groups.select("group_id", pl.col("modified_on").fill_null("")).rows())
        held = build.list_groups("unconfirmed", "waiting", "delivered")
        delivered = build.list_groups("delivered")
        due = [group_id for group_id in wanted if group_id not in delivered]
        failures, in_a_row = dict[int, str](), list[ServiceError]()
        with self.meter(self.name, len(due) if set(due) - held else 0) as advance:
            for place, group_id in enumerate(due):
                try:
                    self._require_answers(in_a_row)
                    prices = build.read(group_id) if group_id in held else None
                    if prices is None:
                        prices = self._ask_for_prices(stamp, build, group_id)
                    self._ask_for_products(stamp, group_id, modified.get(group_id, ""), prices)
                    in_a_row.clear()
                except (Throttled, _Building) as error:
                    rest = [later for later in due[place + 1 :] if later not in held]
                    return failures | dict.fromkeys([group_id, *rest], str(error))
                except ServiceError as error:
                    failures[group_id] = str(error)
                    in_a_row.append(error)
                advance(1)
        return failures

    def _require_answers(self, failures: list[ServiceError]) -> None:
        """Raise if the latest failures, which came in a row, show that asking on is of no use."""
        # A refused file may be one that the service lacks, which says nothing of the others.
        if sum(not isinstance(failure, Refused) for failure in failures) >= ERRORS_BEFORE_STOPPING:
            raise Throttled(f"not asked for, after {len(failures)} sets in a row had failed.")
        try:
            if failures and not len(failures) % FAILURES_BEFORE_A_PROBE:
                self.client.get_stamp()
        except ServiceError:
            raise Throttled("TCGCSV has stopped answering. Fetch again in 10 minutes.") from None

    def _ask_for_prices(self, stamp: Stamp, build: Build, group_id: int) -> Prices:
        """Fetch, cache and return one set's prices, raising if a newer build has begun."""
        etag, prices = self._answered.get(group_id, ("", None))
        answer, path = self.client.get_prices(self.category, group_id, etag)
        if prices is None or not answer.is_unchanged:
            prices = answers.read_prices(answer.content, path)
        self._answered[group_id] = answer.etag, prices
        # A build replaces its files one by one, and writes its stamp last.
        state: State = "unconfirmed"
        if stamp.written_at and answer.modified_at:
            if answer.modified_at > max(stamp.built_at, stamp.written_at) + _CLOCK_SLACK:
                raise _Building
            state = "waiting"
        build.write(group_id, state, prices)
        return prices

    def _ask_for_products(self, stamp: Stamp, group_id: int, modified: str, prices: Prices) -> None:
        """Ask, once for a build, if the group has changed or its prices name unknown products."""
        kept, asked_at = self.cache.read_products(group_id), stamp.built_at.isoformat()
        if prices.is_empty() or (kept and kept.facts["asked_at"] >= asked_at):
            return
        is_current = kept and kept.facts["modified_on"] == modified
        if not (kept and is_current and set(prices["product_id"]) <= set(kept.rows["product_id"])):
            facts = {"asked_at": asked_at, "modified_on": modified}
            self.client.refresh_products(self.cache, self.category, group_id, **facts)
