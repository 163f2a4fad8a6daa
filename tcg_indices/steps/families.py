"""A family's rules, universe and market, loaded for the engine. Here cards and tokens meet."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date

import polars as pl
import sqlalchemy as sa

from tcg_indices.domain.calendar import blocks, months
from tcg_indices.domain.slugs import slugify
from tcg_indices.engine.membership import MARK, Membership
from tcg_indices.engine.rules import Rules
from tcg_indices.markets.cards import indices as card_indices
from tcg_indices.markets.cards import market as cards
from tcg_indices.markets.tokens import indices as token_indices
from tcg_indices.markets.tokens import market as tokens
from tcg_indices.steps.plan import scope_of
from tcg_indices.steps.work import Work
from tcg_indices.storage import frames, members, tables
from tcg_indices.storage.manifest import TOKENS

ROWS_PER_BLOCK = 1_400_000


@dataclass(frozen=True)
class Family:
    work: Work
    #: `index_id`, `unit`, and the slug as `subject`.
    indices: pl.DataFrame
    rules: Rules
    universe: Callable[[], pl.DataFrame]
    #: Turns the rows of the market's asset into the engine's market.
    view: Callable[[pl.DataFrame], pl.DataFrame]
    members_at_most: int

    @property
    def is_tokens(self) -> bool:
        return scope_of(self.work.units[0]) == TOKENS

    @property
    def ids(self) -> list[int]:
        return self.indices["index_id"].to_list()

    @property
    def tables(self) -> members.MemberTables:
        return members.TOKENS if self.is_tokens else members.CARDS

    def only(self, index_id: int) -> "Family":
        return replace(self, indices=self.indices.filter(index_id=index_id))

    def blocks(self, first: date) -> list[tuple[date, date]]:
        months_each = ROWS_PER_BLOCK // (31 * max(1, self.members_at_most))
        return blocks(first, self.work.last, min(max(1, months_each), 24))

    def market(self, unit: str, first: date, last: date, also: Iterable[date] = ()) -> pl.DataFrame:
        also = list(also)
        wanted = [
            *months(max(first, self.work.first_day(unit)), last),
            *(d.replace(day=1) for d in also),
        ]
        asset = "token_quotes" if self.is_tokens else "market_cap"
        rows = self.work.derived.read(asset, scope_of(unit), wanted)
        day = pl.col("day")
        return self.view(rows.filter(day.is_between(first, last) | day.is_in(also)))

    def marks(self) -> pl.DataFrame:
        return self.work.derived.read_marks(self.work.units).join(self.indices, "index_id", "semi")

    def at(self, marks: pl.DataFrame) -> Membership | None:
        """These marks with their holdings, or None if there are none."""
        files = marks.group_by("unit").agg(pl.col("as_of").dt.month_start().unique())
        parts = [self.work.derived.read("holdings", unit, wanted) for unit, wanted in files.rows()]
        return Membership(marks, pl.concat(parts).join(marks, MARK, "semi")) if parts else None


def load(work: Work) -> Family | None:
    """None for a benchmark, which has no members."""
    scope, _, name = work.units[0].partition("/")
    return _tokens(work, name) if scope == TOKENS else _cards(work, name)


def stored_indices(work: Work) -> pl.DataFrame:
    scope, _, name = work.units[0].partition("/")
    table = tables.indices
    sets = [int(scope_of(unit)) for unit in work.units if scope != TOKENS]
    query = sa.select(
        table.c.id.label("index_id"), table.c.slug.label("subject"), table.c.set_id
    ).where(
        table.c.set_id.in_(sets) if sets else table.c.set_id.is_(None),
        table.c.family == name,
        ~table.c.retired,
    )
    unit = pl.col("set_id").cast(pl.String).fill_null(TOKENS) + f"/{name}"
    return frames.read(work.connection, query).select("index_id", "subject", unit=unit)


def _cards(work: Work, name: str) -> Family:
    manifest, indices = work.inputs.manifest, stored_indices(work)
    family = next(f for f in manifest.settings.card_families if slugify(f.suffix) == name)
    sets = [int(scope_of(unit)) for unit in work.units]
    printings = work.inputs.printings.filter("listed", pl.col("set_id").is_in(sets))

    def universe() -> pl.DataFrame:
        found = card_indices.card_indices(printings, [family])
        found = found.join(indices, left_on="slug", right_on="subject")
        return card_indices.universe(found, manifest.graders)

    # An atom stands in four indices: its set's and its run's, composite and by grade.
    size = 4 * printings.height * len(family.graders) * len(family.grades)
    rules = cards.rules_for(family)
    return Family(work, indices, rules, universe, lambda rows: cards.market_for(family, rows), size)


def _tokens(work: Work, slug: str) -> Family | None:
    index = token_indices.definitions(work.inputs.manifest.settings).get(slug)
    if index is None:
        return None
    indices = stored_indices(work)
    listed = token_indices.universe(index, work.inputs.tokens).select(member="token_id")
    return Family(
        work,
        indices,
        tokens.rules_for(index),
        lambda: indices.select("index_id").join(listed, how="cross"),
        lambda rows: tokens.market_for(index, rows.join(listed, "member", "semi")),
        listed.height,
    )
