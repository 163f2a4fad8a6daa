"""Finds which files and worksheets hold which tables."""

from collections import defaultdict
from pathlib import Path

from tcg_indices.errors import InputError
from tcg_indices.sources.files import open_sheets
from tcg_indices.sources.headers import TABLES, grade_columns, table_named, tables_fitting, words
from tcg_indices.sources.location import FORMATS, extension, stem, table_files
from tcg_indices.sources.options import SourceOptions
from tcg_indices.sources.report import Report
from tcg_indices.sources.sheet import Sheet

Sheets = dict[str, list[Sheet]]


def find_sheets(root: Path, options: SourceOptions, report: Report) -> Sheets:
    if not root.exists():
        raise InputError(f"{root} does not exist. Give a folder, a file or a database URL.")
    named: Sheets = defaultdict(list)
    others: list[tuple[Sheet, str]] = []
    passed: list[str] = []
    for path in table_files(root):
        parts = path.relative_to(root).parts or (path.name,)
        label = "/".join(parts)
        table = table_named(parts[0] if len(parts) > 1 else stem(path), options)
        if not table and root.is_dir():
            table = table_named(root.name, options) if _is_one_table(root, options) else None
        if path != root and (extension(path) not in FORMATS or (len(parts) > 1 and not table)):
            if table or extension(path) in FORMATS:
                passed.append(label if table else parts[0] + "/")
            continue
        try:
            sheets = open_sheets(path, label, options, report)
        except InputError as error:
            if table or path == root or extension(path) != ".txt":
                report.problem(str(error))
            continue
        for sheet in sheets:
            own = table_named(sheet.name, options) if len(sheets) > 1 or not table else None
            if own or (table and (len(sheets) == 1 or _fits(sheet, table, options))):
                named[own or table or ""].append(sheet)
            else:
                others.append((sheet, stem(path)))
        if table and sheets and not named.get(table) and not named:
            named[table].append(sheets[0])
    found: Sheets = defaultdict(list, {table: list(sheets) for table, sheets in named.items()})
    for sheet, file_name in others:
        table = _recognise(sheet, file_name, options, alone=root.is_file())
        if table and (table == "quotes" or table not in named):
            found[table].append(sheet)
        else:
            passed.append(sheet.label)
    if passed := list(dict.fromkeys(passed)):
        more = f" and {len(passed) - 10:,} more" if len(passed) > 10 else ""
        report.note(f"Passed over, as not named after a table: {', '.join(passed[:10])}{more}.")
    _check(found, root, options, report, [sheet for sheet, _ in others])
    return dict(found)


def _is_one_table(root: Path, options: SourceOptions) -> bool:
    """A table's own sub-folder given as the source, and not a source that shares such a name."""
    return root.name.lower() in ("fair_value", "sales", "population", "quotes") and not any(
        table_named(stem(path), options) for path in root.iterdir()
    )


def _fits(sheet: Sheet, table: str, options: SourceOptions) -> bool:
    return table in tables_fitting(sheet.header, options)


def _recognise(sheet: Sheet, file_name: str, options: SourceOptions, *, alone: bool) -> str | None:
    """In a folder, columns are not enough: an export saved there must not become an input."""
    fits = tables_fitting(sheet.header, options)
    name = "".join(words(f"{file_name} {sheet.name}"))
    hinted = [table for table in fits if table.replace("_", "").removesuffix("s") in name]
    if len(hinted) == 1:
        return hinted[0]
    if len(fits) != 1:
        return None
    report_or_download = fits == ["quotes"] or len(grade_columns(sheet.header)) > 1
    return fits[0] if alone or report_or_download else None


def _check(
    found: Sheets, root: Path, options: SourceOptions, report: Report, others: list[Sheet]
) -> None:
    copies = [sheet.label for sheet in found.get("sales", []) if sheet.name.lower() == "sales"]
    if len(copies := [label for label in copies if "/" not in label]) > 1:
        report.problem(
            f"{' and '.join(copies)} both hold the sales, which would count twice. "
            "Keep one, or move different sales into a folder named sales."
        )
    if not found and not report.counts:
        seen = "".join(
            f" {s.label} has the columns {', '.join(s.header[:12])}." for s in others[:3]
        )
        report.problem(
            f"No table was found in {root}.{seen} Name each file, sub-folder or sheet after its "
            f"table ({', '.join(TABLES)}), or name yours under [source.tables] in the settings."
        )
