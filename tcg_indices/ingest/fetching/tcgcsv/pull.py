"""Downloads what a home lacks of TCGCSV's latest build, and caches each answer as it comes."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta

import polars as pl

from tcg_indices.domain.meters import Meter
from tcg_indices.ingest.fetching.service import Refused, ServiceError, Throttled
from tcg_indices.ingest.fetching.tcgcsv import answers
from tcg_indices.ingest.fetching.tcgcsv.answers import ProductGroups, ProductPrices
from tcg_indices.ingest.fetching.tcgcsv.cache import Build, Cache, State
from tcg_indices.ingest.fetching.tcgcsv.client import Client, Stamp

#: After so many failures in a row, the stamp is asked for to see if the service answers at all.
FAILURES_BEFORE_A_PROBE = 3
#: After so many errors or unreadable answers in a row, the other sets are left for later.
ERRORS_BEFORE_STOPPING = 8
BUILDS_TRIED = 3
_CLOCK_SLACK = timedelta(minutes=10)


class _Building(ServiceError):
    """TCGCSV is in the middle of its daily build."""

    def __init__(self) -> None:
        super().__init__("TCGCSV is in the middle of its daily build. Fetch again in 15 minutes.")


@dataclass(frozen=True)
class Pulled:
    """The result of a download: the build, the game's sets, those wanted, and those that failed."""

    build: Build
    groups: ProductGroups
    wanted: list[int]
    #: By group, why its prices or its products could not be had.
    failures: dict[int, str]


@dataclass
class Pull:
    """One download of a game's latest prices and products into its cache."""

    client: Client
    cache: Cache
    category: int
    #: Returns the ids of the groups that are wanted.
    choose: Callable[[ProductGroups], list[int]]
    meter: Meter
    name: str
    #: By group, the ETag and the prices that this pull was given.
    _answered: dict[int, tuple[str, ProductPrices]] = field(default_factory=dict)

    def run(self) -> Pulled:
        """Download and cache what is missing of the wanted sets in TCGCSV's latest daily build.

        Start again if a new build appears meanwhile, and raise `ServiceError` after three.
        """
        stamp = self.client.fetch_stamp()
        for _ in range(BUILDS_TRIED):
            groups = self._load_groups(stamp)
            build, wanted = self._choose_build(stamp, self.choose(groups))
            cached = build.list_groups("waiting", "delivered")
            failures = self._fetch_all(stamp, build, groups, wanted)
            new = build.list_groups("unconfirmed", "waiting") - cached
            try:
                after = self.client.fetch_stamp() if new else stamp
            except ServiceError as error:
                failures |= dict.fromkeys(build.list_groups("unconfirmed"), str(error))
                return Pulled(build, groups, wanted, failures)
            if after.built_at == stamp.built_at:
                build.move(build.list_groups("unconfirmed"), "unconfirmed", "waiting")
                return Pulled(build, groups, wanted, failures)
            build.drop(new)
            stamp = after
        raise _Building

    def _load_groups(self, stamp: Stamp) -> ProductGroups:
        """Return the game's sets, fetching them again if the cached list predates the build."""
        cached, asked_at = self.cache.read_groups(), stamp.built_at.isoformat()
        if cached and cached.facts["asked_at"] >= asked_at:
            return cached.rows
        groups = self.client.fetch_groups(self.category)
        self.cache.write_groups(groups, asked_at=asked_at)
        return groups

    def _choose_build(self, stamp: Stamp, wanted: list[int]) -> tuple[Build, list[int]]:
        """Return the cached build to complete and the groups it needs, and delete obsolete builds.

        Raise `ServiceError` if TCGCSV's build is older than an incomplete one in the cache.
        """
        build, earlier = self.cache.get_build(stamp.built_at), self.cache.list_builds()
        if earlier and (last := earlier[-1]) != build:
            cached = last.list_groups("waiting", "delivered")
            if last.day >= build.day and cached.issuperset(wanted):
                return last, wanted
            if last.stamp > build.stamp:
                raise ServiceError(
                    f"TCGCSV now answers with an older build than that of {last.stamp:%F %R} UTC. "
                    "Fetch again later."
                )
            if last.day == build.day:
                build.mark_as_replacing()
                wanted = sorted({*wanted, *cached})
        for other in earlier:
            if other != build and (other.day == build.day or not other.list_groups("waiting")):
                other.remove()
        return build, wanted

    def _fetch_all(
        self, stamp: Stamp, build: Build, groups: ProductGroups, wanted: list[int]
    ) -> dict[int, str]:
        """Fetch and cache the wanted groups' missing prices and products, and return failures.

        Stop early if TCGCSV throttles, keeps failing or begins a new build.
        """
        modified = dict(groups.select("group_id", pl.col("modified_on").fill_null("")).rows())
        cached = build.list_groups("unconfirmed", "waiting", "delivered")
        delivered = build.list_groups("delivered")
        due = [group_id for group_id in wanted if group_id not in delivered]
        failures, in_a_row = dict[int, str](), list[ServiceError]()
        with self.meter(self.name, len(due) if set(due) - cached else 0) as advance:
            for place, group_id in enumerate(due):
                try:
                    self._require_answers(in_a_row)
                    prices = build.read(group_id) if group_id in cached else None
                    if prices is None:
                        prices = self._fetch_prices(stamp, build, group_id)
                    self._fetch_products(stamp, group_id, modified.get(group_id, ""), prices)
                    in_a_row.clear()
                except (Throttled, _Building) as error:
                    rest = [later for later in due[place + 1 :] if later not in cached]
                    return failures | dict.fromkeys([group_id, *rest], str(error))
                except ServiceError as error:
                    failures[group_id] = str(error)
                    in_a_row.append(error)
                advance(1)
        return failures

    def _require_answers(self, failures: list[ServiceError]) -> None:
        """Raise `Throttled` if these consecutive failures show that further requests are useless.

        That is after eight errors, or if a probe, sent after each third failure, fails too.
        """
        # A refused file may be one that the service lacks, which says nothing of the others.
        if sum(not isinstance(failure, Refused) for failure in failures) >= ERRORS_BEFORE_STOPPING:
            raise Throttled(f"not asked for, after {len(failures)} sets in a row had failed.")
        try:
            if failures and not len(failures) % FAILURES_BEFORE_A_PROBE:
                self.client.fetch_stamp()
        except ServiceError:
            raise Throttled("TCGCSV has stopped answering. Fetch again in 10 minutes.") from None

    def _fetch_prices(self, stamp: Stamp, build: Build, group_id: int) -> ProductPrices:
        """Fetch, cache and return one set's prices, raising if a newer build has begun."""
        etag, prices = self._answered.get(group_id, ("", None))
        answer, path = self.client.fetch_prices(self.category, group_id, etag)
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

    def _fetch_products(
        self, stamp: Stamp, group_id: int, modified: str, prices: ProductPrices
    ) -> None:
        """Fetch and cache a group's products, if it has changed or its prices name unknown ones.

        This is done at most once for each build, and not for a group with no prices.
        """
        cached, asked_at = self.cache.read_products(group_id), stamp.built_at.isoformat()
        if prices.is_empty() or (cached and cached.facts["asked_at"] >= asked_at):
            return
        is_current = cached and cached.facts["modified_on"] == modified
        if not (
            cached and is_current and set(prices["product_id"]) <= set(cached.rows["product_id"])
        ):
            facts = {"asked_at": asked_at, "modified_on": modified}
            self.client.refresh_products(self.cache, self.category, group_id, **facts)
