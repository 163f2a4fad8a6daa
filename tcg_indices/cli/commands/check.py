"""`tcg-indices check`: what a source holds, and all that is wrong with it."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from tcg_indices.cli.commands.archive_source import holds_archives, read_archives
from tcg_indices.cli.terminal import format_count, join_first_few, make_printable
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import read_settings
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.collection import read_collection
from tcg_indices.ingest.deliveries.checks.notes import warn_of_likely_mistakes
from tcg_indices.ingest.deliveries.checks.token_doubts import warn_of_absent_tokens
from tcg_indices.ingest.deliveries.deliver import take_source
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.earlier_formats import convert_if_needed
from tcg_indices.ingest.deliveries.regrouping import regroup
from tcg_indices.ingest.deliveries.tables.shards import update_markets
from tcg_indices.ingest.plan import ReadPlan
from tcg_indices.ingest.planning.options import write_plans
from tcg_indices.ingest.read import clean_location, read_source
from tcg_indices.ingest.source import Source, Table
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

_LISTED = 10
_ALL_SLUGS = 60


def check(home: Home, source: str, config: Path | None, aliases: Path | None = None) -> None:
    """Print what a source holds and which indices it would give, or raise what is wrong with it.

    The home is not changed. With `aliases`, names that nearly match are written to that new file.
    """
    inputs = Inputs.of(home)
    settings = read_settings(config) if config else inputs.manifest.settings
    with TemporaryDirectory(prefix="tcg-indices-") as scratch:
        inputs = convert_if_needed(inputs, Path(scratch, "draft"))
        draft = Draft(inputs, Path(scratch, "draft"))
        draft.manifest.settings = settings
        if holds_archives(source):
            contents = read_archives(home, source, Path(scratch), writes=False)
        else:
            contents = read_source(
                source,
                settings.source,
                scratch=Path(scratch),
                known_printings=inputs.known_printings,
                known_names=inputs.table("names"),
                to_convert=bool(settings.currency),
            )
        lines = [clean_location(source), "", *_describe_source(contents)]
        # The remembered source is tried in the way in which a bare `run` would deliver it.
        last = inputs.manifest.source
        last = last if last and last.location == clean_location(source) else None
        take_source(draft, contents, bool(last and last.replace), append=bool(last and last.append))
        update_markets(draft)
        regroup(draft)
        indices = draft.table("indices")
        notes = [*draft.notes, *warn_of_likely_mistakes(draft), *warn_of_absent_tokens(draft)]
    if not inputs.manifest.is_empty:
        lines += ["", f"What follows is about this source together with what {home.path} holds."]
    lines += _describe_indices(indices)
    if notes:
        lines += ["", "Notes", *("  " + note.replace("\n", "\n  ") for note in notes)]
    if aliases:
        lines += ["", _draft_aliases(contents, aliases)]
    print(make_printable("\n".join([*lines, "", "No errors found."])))


def print_plans(home: Home, source: str, config: Path | None) -> None:
    """Print, as TOML settings, how the columns of each of a source's sheets would be read.

    A collection file is accepted too. An error in the source is raised after the printing.
    """
    inputs = Inputs.of(home)
    settings = read_settings(config) if config else inputs.manifest.settings
    plans: list[ReadPlan] = []
    with TemporaryDirectory(prefix="tcg-indices-") as scratch:
        inputs = convert_if_needed(inputs, Path(scratch, "draft"))
        try:
            read_source(
                source,
                settings.source,
                to_convert=bool(settings.currency),
                scratch=Path(scratch),
                known_printings=inputs.known_printings,
                known_names=inputs.table("names"),
                plans=plans,
            )
        except InputError:
            if plans or not (plans := _plan_collection(Path(source), settings.source, inputs)):
                raise
        finally:
            if plans:
                print(write_plans(plans, settings.source), end="")


def _plan_collection(path: Path, options: SourceOptions, inputs: Inputs) -> list[ReadPlan]:
    """Return a list of the one plan by which `value` would read a collection file, or else []."""
    with suppress(InputError):
        plan = read_collection(path, inputs.known_printings, options).plan
        if plan.layout.program or plan.columns.keys() & {"quantity", "cost"}:
            return [plan]
    return []


def _draft_aliases(source: Source, path: Path) -> str:
    """Write likely aliases to a new CSV file, and return a message for the user."""
    rows = source.likely_aliases
    if rows is None or rows.is_empty():
        return f"No names nearly match, so {path} was not written."
    try:
        with path.open("xb") as file:
            rows.write_csv(file)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}. Name a new file.") from None
    return (
        f"Wrote {format_count(rows.height, 'likely alias', 'likely aliases')} to {path}. Delete "
        "the rows that are two cards, see that each `same_as` is the right spelling, and put the "
        "file in the source."
    )


def _describe_indices(indices: pl.DataFrame) -> list[str]:
    """Return the lines that count the indices and list their slugs by scope."""
    distinct = indices.filter(pl.col("same_as").is_null())
    total = format_count(distinct.height, "index", "indices")
    lines = ["", f"{total}, each to begin once it has enough members"]
    first = pl.col("name").str.split(" · ").list.first()
    scope = pl.concat_str(first, "run_name", separator=" · ", ignore_nulls=True)
    scopes = distinct.group_by(scope).agg(
        pl.col("slug").sort(), in_set=pl.col("set_id").count() > 0
    )
    scopes = scopes.sort("in_set", "name").drop("in_set")
    for name, slugs in scopes.head(_LISTED).rows():
        if distinct.height <= _ALL_SLUGS:
            lines += [f"  {name}", *(f"    {slug}" for slug in slugs)]
        else:
            lines.append(f"  {slugs[0]}" + f" and {len(slugs) - 1} more" * (len(slugs) > 1))
    return lines + _count_unlisted(scopes.height, " scopes")


def _count_unlisted(count: int, what: str = "") -> list[str]:
    """Return a line that counts the items past the first ten of `count`, or no line if none."""
    return [f"  ... and {count - _LISTED:,} more{what}"] * (count > _LISTED)


def _describe_by_file(title: str, text_by_file: Mapping[str, str]) -> list[str]:
    """Return a titled section with a line for each distinct text and the files it is about."""
    files = defaultdict(list)
    for label, text in text_by_file.items():
        files[text].append(label)
    lines = [
        f"  {join_first_few(labels, separator='; ')}: {text}" for text, labels in files.items()
    ]
    return ["", title, *lines] if lines else []


def _describe_source(source: Source) -> list[str]:
    """Return lines that say what each of a source's tables holds."""
    summaries = {}
    if source.printings is not None:
        sets = source.printings["set_id"].n_unique()
        summaries["printings"] = (
            f"{format_count(source.printings.height, 'row')}, {format_count(sets, 'set')}"
        )
    if source.tokens is not None:
        summaries["tokens"] = format_count(source.tokens.height, "row")
    summaries |= {name: _describe_table(name, table) for name, table in source.tables.items()}
    lines = []
    for name, summary in summaries.items():
        files = source.files.get(name, ["the names of cards"])
        lines += [f"{name:<11} {summary}", f"{'':<11} from {join_first_few(files, separator='; ')}"]
    lines += _describe_by_file("Recognised", source.layouts)
    lines += _describe_by_file(
        "Ignored columns", {f: ", ".join(c) for f, c in source.ignored.items()}
    )
    if source.printings is not None and source.printings.height:
        sizes = source.printings["set_name"].value_counts().sort("set_name")
        lines += ["", "Sets"]
        lines += [
            f"  {name}: {format_count(n, 'printing')}" for name, n in sizes.head(_LISTED).rows()
        ]
        lines += _count_unlisted(sizes.height)
    return lines


def _describe_table(name: str, table: Table) -> str:
    """Describe a table in one line: its rows, cards or tokens, dates and blank values."""
    if not table.rows:
        return "no rows"
    day = pl.col("sold_on" if name == "sales" else "as_of_date")
    member = pl.struct(["symbol"] if name == "quotes" else ["printing_id", "grader", "grade"])
    value = pl.col("price" if name in ("sales", "quotes") else name)
    summaries = pl.concat(
        rows.select(first=day.min(), last=day.max(), n=member.n_unique(), blank=value.null_count())
        for rows in table.shards()
    )
    first, last, members, blank = summaries.select(
        pl.min("first"), pl.max("last"), pl.sum("n", "blank")
    ).row(0)
    parts = [
        format_count(table.rows, "row"),
        format_count(members, "token" if name == "quotes" else "atom"),
        f"{first}" if first == last else f"{first} to {last}",
    ]
    return ", ".join([*parts, f"{blank:,} with no value"] if blank else parts)
