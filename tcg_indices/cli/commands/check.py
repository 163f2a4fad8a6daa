"""`tcg-indices check`: what a source holds, and all that is wrong with it."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from tcg_indices.cli.commands.archive_source import holds_archives, read_archives
from tcg_indices.cli.terminal import counted, printable
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.settings import read_settings
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.collection import read_collection
from tcg_indices.ingest.deliveries.checks.notes import doubts
from tcg_indices.ingest.deliveries.checks.token_doubts import token_doubts
from tcg_indices.ingest.deliveries.deliver import take_source
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.earlier_formats import in_present_format
from tcg_indices.ingest.deliveries.regrouping import regroup
from tcg_indices.ingest.deliveries.tables.shards import update_markets
from tcg_indices.ingest.plan import Plan
from tcg_indices.ingest.planning.options import write_plans
from tcg_indices.ingest.read import read_source, remembered
from tcg_indices.ingest.source import Source, Table
from tcg_indices.storage.files.inputs import Inputs
from tcg_indices.storage.home import Home

_LISTED = 10
_ALL_SLUGS = 60


def check(home: Home, source: str, config: Path | None, aliases: Path | None = None) -> None:
    """Print what a source holds and which indices it would give, and change nothing."""
    inputs = Inputs.of(home)
    settings = read_settings(config) if config else inputs.manifest.settings
    with TemporaryDirectory(prefix="tcg-indices-") as scratch:
        inputs = in_present_format(inputs, Path(scratch, "draft"))
        draft = Draft(inputs, Path(scratch, "draft"))
        draft.manifest.settings = settings
        if holds_archives(source):
            found = read_archives(home, source, Path(scratch), writes=False)
        else:
            found = read_source(
                source,
                settings.source,
                scratch=Path(scratch),
                known_printings=inputs.known_printings,
                known_names=inputs.table("names"),
                to_convert=bool(settings.currency),
            )
        lines = [remembered(source), "", *describe(found)]
        # The remembered source is tried in the way in which a bare `run` would deliver it.
        last = inputs.manifest.source
        last = last if last and last.location == remembered(source) else None
        take_source(draft, found, bool(last and last.replace), append=bool(last and last.append))
        update_markets(draft)
        regroup(draft)
        indices = draft.table("indices")
        notes = [*draft.notes, *doubts(draft), *token_doubts(draft)]
    if not inputs.manifest.is_empty:
        lines += ["", f"What follows is about this source together with what {home.path} holds."]
    lines += _indices(indices)
    if notes:
        lines += ["", "Notes", *("  " + note.replace("\n", "\n  ") for note in notes)]
    if aliases:
        lines += ["", _draft_aliases(found, aliases)]
    print(printable("\n".join([*lines, "", "No errors found."])))


def print_plans(home: Home, source: str, config: Path | None) -> None:
    """Print how each sheet is read, as settings. What is wrong is raised after that."""
    inputs = Inputs.of(home)
    settings = read_settings(config) if config else inputs.manifest.settings
    plans: list[Plan] = []
    with TemporaryDirectory(prefix="tcg-indices-") as scratch:
        inputs = in_present_format(inputs, Path(scratch, "draft"))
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


def _plan_collection(path: Path, options: SourceOptions, inputs: Inputs) -> list[Plan]:
    """Return the plan by which `value` would read a file, if it is a collection."""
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
        f"Wrote {counted(rows.height, 'likely alias', 'likely aliases')} to {path}. Delete the "
        "rows that are two cards, see that each `same_as` is the right spelling, and put the file "
        "in the source."
    )


def _indices(indices: pl.DataFrame) -> list[str]:
    """Return the lines that count the indices and list their slugs by scope."""
    distinct = indices.filter(pl.col("same_as").is_null())
    total = counted(distinct.height, "index", "indices")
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
    return lines + _more(scopes.height, " scopes")


def _more(count: int, what: str = "") -> list[str]:
    """Return a line that counts what a shortened list leaves out, or no line if nothing."""
    return [f"  ... and {count - _LISTED:,} more{what}"] * (count > _LISTED)


def _some(files: list[str]) -> str:
    """Join the first three file names, and say how many more there are."""
    return "; ".join(files[:3]) + f" and {len(files) - 3:,} more" * (len(files) > 3)


def _by_files(title: str, said: Mapping[str, str]) -> list[str]:
    """Files of which the same is said share a line."""
    files = defaultdict(list)
    for label, text in said.items():
        files[text].append(label)
    lines = [f"  {_some(labels)}: {text}" for text, labels in files.items()]
    return ["", title, *lines] if lines else []


def describe(source: Source) -> list[str]:
    """Return lines that say what each of a source's tables holds."""
    summaries = {}
    if source.printings is not None:
        sets = source.printings["set_id"].n_unique()
        summaries["printings"] = (
            f"{counted(source.printings.height, 'row')}, {counted(sets, 'set')}"
        )
    if source.tokens is not None:
        summaries["tokens"] = counted(source.tokens.height, "row")
    summaries |= {name: _summary(name, table) for name, table in source.tables.items()}
    lines = []
    for name, summary in summaries.items():
        files = source.files.get(name, ["the names of cards"])
        lines += [f"{name:<11} {summary}", f"{'':<11} from {_some(files)}"]
    lines += _by_files("Recognised", source.layouts)
    lines += _by_files("Ignored columns", {f: ", ".join(c) for f, c in source.ignored.items()})
    if source.printings is not None and source.printings.height:
        sizes = source.printings["set_name"].value_counts().sort("set_name")
        lines += ["", "Sets"]
        lines += [f"  {name}: {counted(n, 'printing')}" for name, n in sizes.head(_LISTED).rows()]
        lines += _more(sizes.height)
    return lines


def _summary(name: str, table: Table) -> str:
    """Describe a table in one line: its rows, atoms or tokens, dates and blank values."""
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
        counted(table.rows, "row"),
        counted(members, "token" if name == "quotes" else "atom"),
        f"{first}" if first == last else f"{first} to {last}",
    ]
    return ", ".join([*parts, f"{blank:,} with no value"] if blank else parts)
