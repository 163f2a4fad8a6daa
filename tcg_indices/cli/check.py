"""`tcg-indices check`: what a source holds, and all that is wrong with it."""

from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from tcg_indices.cli.terminal import counted, printable
from tcg_indices.domain.settings import read_settings
from tcg_indices.ingest.deliveries.deliver import take_source
from tcg_indices.ingest.deliveries.draft import Draft
from tcg_indices.ingest.deliveries.notes import doubts
from tcg_indices.ingest.deliveries.regrouping import regroup
from tcg_indices.ingest.deliveries.token_doubts import token_doubts
from tcg_indices.ingest.read import read_source, remembered
from tcg_indices.ingest.source import Source, Table
from tcg_indices.markets.indices import catalogue
from tcg_indices.storage.home import Home
from tcg_indices.storage.inputs import ALL, Inputs

_LISTED = 20


def check(home: Home, source: str, config: Path | None) -> None:
    inputs = Inputs.of(home)
    settings = read_settings(config) if config else inputs.manifest.settings
    with TemporaryDirectory(prefix="tcg-indices-") as scratch:
        draft = Draft(inputs, Path(scratch, "draft"))
        draft.manifest.settings = settings
        found = read_source(
            source, settings.source, scratch=Path(scratch), known_printings=inputs.known_printings
        )
        lines = [remembered(source), "", *describe(found)]
        take_source(draft, found)
        printings, tokens = (draft.part(table, ALL) for table in ("printings", "tokens"))
        regroup(draft)
        indices = catalogue(printings.filter("listed"), tokens, draft.census, settings).indices
        notes = [*draft.notes, *doubts(draft), *token_doubts(draft)]
    lines += _indices(indices)
    if notes:
        lines += ["", "Notes", *("  " + note.replace("\n", "\n  ") for note in notes)]
    print(printable("\n".join([*lines, "", "No errors found."])))


def _indices(indices: pl.DataFrame) -> list[str]:
    scope = pl.concat_str(
        pl.col("name").str.split(" · ").list.first(), "run_name", separator=" · ", ignore_nulls=True
    )
    scopes = indices.group_by(scope).agg("slug").sort("name")
    lines = [
        "",
        f"{counted(indices.height, 'index', 'indices')}, each to begin once it has enough members",
    ]
    for name, slugs in scopes.head(_LISTED).rows():
        lines += [f"  {name}", *(f"    {slug}" for slug in sorted(slugs))]
    return lines + [f"  ... and {scopes.height - _LISTED:,} more scopes"] * (
        scopes.height > _LISTED
    )


def describe(source: Source) -> list[str]:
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
        more = f" and {len(files) - 3:,} more" if len(files) > 3 else ""
        lines += [f"{name:<11} {summary}", f"{'':<11} from {'; '.join(files[:3])}{more}"]
    if source.printings is not None and source.printings.height:
        sizes = source.printings["set_name"].value_counts().sort("set_name")
        lines += ["", "Sets"]
        lines += [f"  {name}: {counted(n, 'printing')}" for name, n in sizes.head(_LISTED).rows()]
        if sizes.height > _LISTED:
            lines.append(f"  ... and {sizes.height - _LISTED:,} more")
    return lines


def _summary(name: str, table: Table) -> str:
    if not table.rows:
        return "no rows"
    day = pl.col("sold_on" if name == "sales" else "as_of_date")
    member = pl.struct(["symbol"] if name == "quotes" else ["printing_id", "grader", "grade"])
    value = pl.col("price" if name in ("sales", "quotes") else name)
    pieces = pl.concat(
        piece.select(first=day.min(), last=day.max(), n=member.n_unique(), blank=value.null_count())
        for _, piece in table.pieces()
    )
    first, last, members, blank = pieces.select(
        pl.min("first"), pl.max("last"), pl.sum("n", "blank")
    ).row(0)
    parts = [
        counted(table.rows, "row"),
        counted(members, "token" if name == "quotes" else "atom"),
        f"{first}" if first == last else f"{first} to {last}",
    ]
    return ", ".join([*parts, f"{blank:,} with no value"] if blank else parts)
