"""The one view of the database from which a request is answered."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import date
from functools import partial

import polars as pl
import sqlalchemy as sa
from fastapi import HTTPException, Request

from tcg_indices.domain.errors import UserError
from tcg_indices.queries.exports import Export
from tcg_indices.queries.pages import Row
from tcg_indices.steps.rebuild import rebuilt_contributions
from tcg_indices.storage import database
from tcg_indices.storage.home import Home


@dataclass(frozen=True)
class Snapshot:
    home: Home
    connection: sa.Connection
    simulated: bool

    def index(self, slug: str) -> Row:
        return self.export(slug).indices.row(0, named=True)

    def export(
        self, slug: str | None = None, first: date | None = None, last: date | None = None
    ) -> Export:
        rebuild = partial(rebuilt_contributions, self.home, self.connection)
        return Export(self.connection, slug, first or date.min, last or date.max, rebuild=rebuild)

    def marked(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Simulated rows say so themselves, because files travel."""
        return rows.with_columns(simulated=True) if self.simulated else rows


@contextmanager
def snapshot(request: Request) -> Iterator[Snapshot]:
    home: Home = request.app.state.home
    with ExitStack() as stack:
        try:
            connection = stack.enter_context(database.reading(home))
        except database.NothingPublished:
            raise
        except UserError as error:
            # A schema of another version is the server's trouble, not the request's.
            raise HTTPException(503, str(error)) from None
        request.state.simulated = database.is_simulated(connection)
        yield Snapshot(home, connection, request.state.simulated)


def is_simulated(request: Request) -> bool:
    """As the request's snapshot said, or else the home."""
    return bool(getattr(request.state, "simulated", request.app.state.home.simulated))
