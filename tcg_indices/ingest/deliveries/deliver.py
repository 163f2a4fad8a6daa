"""From a request to a committed delivery."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import sqlalchemy as sa

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import Settings
from tcg_indices.ingest import read as sources
from tcg_indices.ingest.deliveries import (
    earlier_formats,
    horizons,
    refusals,
    remembering,
    reopening,
    taking_back,
)
from tcg_indices.ingest.deliveries.checks import guards, lost_sales, notes
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.regrouping import regroup
from tcg_indices.ingest.deliveries.remembering import fingerprint
from tcg_indices.ingest.deliveries.tables import (
    dated_rows,
    early_quotes,
    home_currency,
    moving_rows,
    shards,
)
from tcg_indices.ingest.deliveries.tables.printings import take_printings
from tcg_indices.ingest.deliveries.tables.token_list import take_token_ids, take_tokens
from tcg_indices.ingest.source import Source
from tcg_indices.storage import locks
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.files.manifest import RememberedSource, make_id
from tcg_indices.storage.home import Home
from tcg_indices.storage.sql import database


@dataclass(frozen=True)
class Request:
    """What to deliver. With nothing given: the remembered source and settings."""

    source: str | None = None
    config: Path | None = None
    through: date | None = None
    replace: bool | None = None
    recompute: bool = False
    #: The first of the final days that are to be computed again, and why.
    reopen: date | None = None
    reason: str | None = None
    #: Rows to deliver in place of any source. The remembered source is left alone.
    rows: Source | None = None
    #: In place of a settings file.
    settings: Settings | None = None
    #: False to leave any edit of the remembered settings file for the next delivery.
    rereads_settings: bool = True
    #: True where no person is there to see what it does.
    unattended: bool = False
    #: In place of all the above: take back the latest delivery, or drop the set of this slug.
    undo: bool = False
    remove: str | None = None
    #: The number of the one delivery that `undo` may take back.
    delivery: int | None = None
    #: Whether sales with no id are added to those of their day. None is as remembered.
    append: bool | None = None
    #: Asks a person whether to go on with a delivery that drops over half of a table.
    confirm: Callable[[str], bool] | None = None

    @property
    def asked_through(self) -> date | None:
        """`through` if a person gave it, and None if a schedule or an upgrade did."""
        return self.through if self.rows is None or self.rows.tables else None


@contextmanager
def delivered(
    home: Home, request: Request, holder: str, waiting: Callable[[str], None]
) -> Iterator[Draft]:
    """Commit the request to the home, and yield its draft while still holding the writer's lock.

    Bad input raises before anything is touched. `holder` names this process to others, and
    `waiting` is given a message if another has the lock.
    """
    with drafted(home, request) as draft, locks.hold_writer_lock(home, holder, waiting):
        if Inputs.of(home).manifest == draft.stored.manifest:
            _commit(home, draft, request)
        else:
            with drafted(home, request) as again:
                _commit(home, draft := again, request)
        yield draft


@contextmanager
def drafted(home: Home, request: Request) -> Iterator[Draft]:
    """Yield the inputs as they would be after this request, without changing the home.

    Raises InputError for bad input, or if the database belongs to another home.
    """
    owner = _read_database_owner(home)
    with tempfile.TemporaryDirectory(prefix="tcg-indices-") as folder:
        scratch = Path(folder, "draft")
        draft = Draft(earlier_formats.convert_if_needed(Inputs.of(home), scratch), scratch)
        manifest = draft.manifest
        if home.postgres_url and owner not in (None, manifest.home_id) and not request.replace:
            raise InputError(
                f"The database holds the indices of another home than {home.path}. Name that home, "
                "or run with a source of all history and --replace to take the database over."
            )
        if request.undo:
            taking_back.undo(draft, request.delivery)
        elif request.remove is not None:
            taking_back.remove(draft, request.remove)
        else:
            _deliver(draft, request, Path(folder))
        yield draft


def _deliver(draft: Draft, request: Request, scratch: Path) -> None:
    """Take the request's settings and rows into the draft, and record which results they outdate.

    It also moves the horizon, and adds notes and the journal's entry. Raises if a guard refuses.
    """
    if request.replace and request.append:
        raise InputError("Give --replace or --append, not both.")
    _take_settings(draft, request)
    if request.reopen:
        reopening.reopen(draft, request.reopen, request.reason)
    elif request.reason:
        raise InputError("--reason goes with --reopen DATE.")
    home_currency.follow_settings(draft)
    if request.rows is None:
        _read_and_take(draft, request, scratch)
    else:
        take_source(draft, request.rows, append=bool(request.append))
    if request.unattended:
        guards.refuse_a_mass_drop(draft)
        guards.refuse_to_unpublish(draft)
    elif request.confirm:
        guards.confirm_a_mass_drop(draft, request.confirm)
    shards.update_markets(draft)
    horizons.move_horizons(draft, request.through, request.asked_through)
    regroup(draft)
    if request.recompute:
        keys = [*draft.markets["key"], *draft.groups["key"]]
        draft.outdate(keys, date.min, "recomputed on request", final_too=True)
    draft.notes += reopening.describe_late_rows(draft)
    draft.notes += [*guards.warn_of_thinned_families(draft), *notes.warn_of_likely_mistakes(draft)]
    draft.finish()
    _enter_in_journal(draft, request)


def _enter_in_journal(draft: Draft, request: Request) -> None:
    """Give the draft a journal entry, unless it changes nothing.

    New rows, new settings or a person's later horizon make a `deliver`, which can be undone. A
    horizon that moved otherwise makes a `closing`.
    """
    manifest, before = draft.manifest, draft.before.manifest
    has_rows = manifest.segments != before.segments or any(
        manifest.tables.get(name) != before.tables.get(name)
        for name in ("printings", "tokens", "names", "token_ids", "final_days")
    )
    has_rows |= (manifest.currency, manifest.quote_currency) != (
        before.currency,
        before.quote_currency,
    )
    is_later = (manifest.horizon, manifest.card_horizon) != (before.horizon, before.card_horizon)
    if has_rows or manifest.settings != before.settings or (is_later and request.asked_through):
        if request.rows is not None:
            source = ", ".join(file for files in request.rows.files.values() for file in files)
        else:
            source = manifest.source.location if manifest.source else ""
        draft.enter("deliver", source if has_rows else "")
    elif is_later:
        draft.enter("closing")


def _read_database_owner(home: Home) -> str | None:
    """Return the id of the home whose indices the database holds, if it holds any."""
    with suppress(database.NothingPublished), database.reading(home) as db:
        return database.read_facts(db).get("home_id")
    return None


def _commit(home: Home, draft: Draft, request: Request) -> None:
    """Create or migrate the home, commit the draft, and record its facts in the database.

    It also clears the stored refusals of earlier deliveries that this one resolves.
    """
    database.migrate(home)
    home.create()
    draft.commit()
    with database.writing(home) as connection:
        write_facts(connection, home, draft)
        # Rows from a schedule leave the source unread, and so as refused as it was.
        if request.rows is None or request.rows.tables:
            refusals.forget(connection, of_the_daemon_too=request.rows is None)


def write_facts(connection: sa.Connection, home: Home, draft: Draft) -> None:
    """Store in the database the home's id, its currencies and whether it is simulated.

    A database that was not this home's gets a new `database_id`.
    """
    known = database.read_facts(connection)
    ours = known.get("home_id") == draft.manifest.home_id
    database.write_facts(
        connection,
        home_id=draft.manifest.home_id,
        database_id=known["database_id"] if ours else make_id(),
        simulated=str(home.simulated).lower(),
        currency=draft.manifest.currency or "",
        quote_currency=draft.manifest.quote_currency or "",
    )


def _take_settings(draft: Draft, request: Request) -> None:
    """Put the settings in the draft: the request's, its file's, or those of the remembered file."""
    manifest, config = draft.manifest, request.config
    if request.settings is not None:
        manifest.settings, manifest.settings_file = request.settings, None
    elif config is not None:
        remembering.take_settings_file(draft, config)
    elif request.rereads_settings:
        remembering.reread_settings(draft)
    manifest.fair_value_method = manifest.settings.fair_value_method or manifest.fair_value_method


def _read_and_take(draft: Draft, request: Request, scratch: Path) -> None:
    """Read the named source, or else the remembered one, merge it into the draft and remember it.

    A remembered source is skipped with a note if it is gone, or if the request is unattended and it
    has not changed since `undo` or `remove`. A new home with no source raises InputError.
    """
    manifest, last = draft.manifest, draft.manifest.source
    if request.source:
        location = request.source
    elif last is not None:
        location = last.location
        if "://" not in location and not Path(location).exists():
            draft.notes.append(f"The source {location} is gone. Going on with what is stored.")
            return
    elif not draft.before.manifest.is_empty:
        return
    else:
        raise InputError("This home has no source yet. Name one: tcg-indices run SOURCE.")

    is_unsaid = request.replace is None and request.append is None
    replace, append = bool(request.replace), bool(request.append)
    if last and is_unsaid and not request.source:
        replace, append = last.replace, last.append
    source = RememberedSource(
        location=sources.clean_location(location), replace=replace, append=append
    )
    options = manifest.settings.source
    unchanged = options == draft.before.manifest.settings.source and not request.recompute
    is_the_same = last is not None and last.location == source.location
    if last and is_the_same and (last.replace, last.append) == (replace, append) and unchanged:
        source.cursor, source.named = last.cursor, last.named
    manifest.source = source
    # Taken before reading, so that an edit made meanwhile is seen the next time.
    seen = fingerprint(manifest, location)
    if request.unattended and last and last.set_aside == remembering.get_source_part(seen):
        manifest.source = last.model_copy(update={"fingerprint": seen, "read_again_at": None})
        draft.notes.append(f"{last.location} is not read: it is as it was at `undo` or `remove`.")
        return
    known = draft.before.known_printings
    contents = sources.read_source(
        location,
        options,
        scratch=scratch,
        known_printings=known,
        known_names=draft.before.table("names"),
        cursor=source.cursor,
        to_convert=bool(manifest.settings.currency),
    )
    source.fingerprint, source.cursor = seen, contents.cursor
    if not request.source:
        option = remembering.name_option(source)
        draft.notes.append(f"Read {source.location}" + (f", with {option}." if option else "."))
    elif last and is_the_same and is_unsaid and (option := remembering.name_option(last)):
        draft.notes.append(f"This source now merges, since {option} was not given again.")
    take_source(draft, contents, replace, source.named, append=append)
    early_quotes.read_again_at_noon(source, draft.early_quotes)
    draft.notes += notes.describe_row_counts(draft)
    if append and not is_the_same:
        draft.notes += lost_sales.describe_repeats(draft)
    elif is_the_same and not (append or replace or contents.cursor):
        draft.notes += notes.describe_rows_left_behind(draft, contents)


def take_source(
    draft: Draft,
    source: Source,
    replace: bool = False,
    named: dict[str, list[str]] | None = None,
    *,
    append: bool = False,
) -> None:
    """Merge all of a source's tables into the draft, or raise if a guard refuses them."""
    source = early_quotes.set_aside(draft, source)
    source = home_currency.convert(draft, source)
    draft.notes += source.notes
    guards.take_currencies(draft, source, replace)
    guards.refuse_to_splice(draft, source, replace)
    if source.printings is not None:
        take_printings(draft, source.printings, replace, source.absent.get("printings", ()))
    if source.tokens is not None:
        take_tokens(draft, source.tokens, source.absent.get("tokens", ()))
    take_token_ids(draft, source, replace)
    moving_rows.take_names(draft, source)
    dated_rows.take_tables(draft, source, replace, {} if named is None else named, append=append)
    lost_sales.refuse_or_warn_of_losses(draft, source)
    if not replace:
        guards.refuse_to_unpublish(draft)
