"""Finds which files and worksheets hold which tables."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest.layouts.headers import (
    TABLES,
    grade_columns,
    has_columns,
    header_score,
    nearest_table,
    table_named,
    tables_fitting,
    words,
)
from tcg_indices.ingest.readers.files import open_sheets
from tcg_indices.ingest.readers.location import FORMATS, extension, stem, table_files
from tcg_indices.ingest.readers.sheet import Sheet
from tcg_indices.ingest.report import Report

Sheets = dict[str, list[Sheet]]
_OTHER_FORMATS = (".xls", ".xlsb", ".ods", ".numbers", ".json", ".zip")
_NAMING = (
    f"Name each file, sub-folder or sheet after its table ({', '.join(TABLES)}), "
    "or name yours under [source.tables] in the settings."
)


def find_sheets(root: Path, options: SourceOptions, report: Report) -> Sheets:
    if not root.exists():
        raise InputError(f"{root} does not exist. Give a folder, a file or a database URL.")
    found: Sheets = defaultdict(list)
    unnamed: list[Sheet] = []
    passed: list[str] = []
    for path, label, table in _files(root, options, passed):
        with report.gathering():
            for own, sheet in _named_sheets(path, label, table, options, report):
                (found[own] if own else unnamed).append(sheet)
    # A backup or a second download beside a table's own file must not be counted with it.
    taken = found.keys() - {"quotes"}
    for sheet in unnamed:
        table = _recognise(sheet, options, alone=root.is_file())
        if table and table not in taken:
            found[table].append(sheet)
        else:
            passed.append(sheet.label)
    if passed := list(dict.fromkeys(passed)):
        more = f" and {len(passed) - 10:,} more" if len(passed) > 10 else ""
        report.note(f"Passed over, as not named after a table: {', '.join(passed[:10])}{more}.")
    if not found and not report.counts:
        seen = "".join(f" {s.label} has: {', '.join(s.header[:12])[:200]}." for s in unnamed[:3])
        report.problem(f"No table was found in {root}.{seen} {_NAMING}")
    _refuse_second_copy(found.get("sales", []), report)
    return dict(found)


def _files(
    root: Path, options: SourceOptions, passed: list[str]
) -> Iterator[tuple[Path, str, str | None]]:
    """Each file worth opening, its label, and the table that its name or its folder's gives."""
    if not root.is_dir():
        yield root, root.name, table_named(stem(root), options)
        return
    files = [(path, path.relative_to(root)) for path in table_files(root)]
    tables = [table_named(r.parts[0] if r.parent.name else stem(r), options) for _, r in files]
    readable = {t for (path, _), t in zip(files, tables, strict=True) if extension(path) in FORMATS}
    for (path, relative), table in zip(files, tables, strict=True):
        if extension(path) not in FORMATS:
            nested = bool(relative.parent.name)
            if table and extension(path) in _OTHER_FORMATS and (nested or table not in readable):
                yield path, relative.as_posix(), table  # to be refused by name
        elif table or not relative.parent.name:
            yield path, relative.as_posix(), table
        else:
            passed.append(relative.parts[0] + "/")


def _named_sheets(
    path: Path, label: str, table: str | None, options: SourceOptions, report: Report
) -> list[tuple[str | None, Sheet]]:
    may_be_prose = extension(path) == ".txt" and not table_named(stem(path), options)
    try:
        sheets = open_sheets(path, label, options, report)
    except InputError:
        if may_be_prose:
            return []
        raise
    if may_be_prose and header_score(sheets[0].header, options) < 2:
        return [(None, sheets[0])]
    named = [(_table_of(sheet, table, options), sheet) for sheet in sheets]
    if table and not any(own for own, _ in named):
        return [(table, sheets[0])]  # whose missing columns will be reported
    return named


def _table_of(sheet: Sheet, outer: str | None, options: SourceOptions) -> str | None:
    """By the sheet's own name, else by its file's or folder's: the first that has its columns."""
    own = table_named(sheet.name, options)
    names = [table for table in (own, outer) if table]
    if "tokens" in names:  # people keep their quotes there, and those have a symbol too
        names.insert(0, "quotes")
    return next((table for table in names if has_columns(table, sheet.header, options)), own)


def _recognise(sheet: Sheet, options: SourceOptions, *, alone: bool) -> str | None:
    """In a folder, columns are not enough: an export saved there must not become an input."""
    fits = tables_fitting(sheet.header, options)
    name = "".join(words(sheet.label))
    hinted = [table for table in TABLES if table.replace("_", "").removesuffix("s") in name]
    if len(both := [table for table in fits if table in hinted]) == 1:
        return both[0]
    if len(fits) == 1:
        download = fits == ["quotes"] or len(grade_columns(sheet.header)) > 1
        return fits[0] if alone or download else None
    if fits or header_score(sheet.header, options) < 3:
        return None
    # Nearly a table. Taking it as one reports the columns that it lacks.
    nearest = nearest_table(sheet.header, options)
    return nearest if nearest in hinted or (alone and ", sheet " not in sheet.label) else None


def _refuse_second_copy(sales: list[Sheet], report: Report) -> None:
    files = {sheet.label.partition(", sheet ")[0] for sheet in sales}
    if len(copies := sorted(name for name in files if name.lower().startswith("sales."))) > 1:
        report.problem(
            f"{' and '.join(copies)} both hold the sales, which would count twice. "
            "Keep one, or move different sales into a folder named sales."
        )
