"""Finds which files and worksheets hold which tables."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from tcg_indices.domain.errors import InputError
from tcg_indices.domain.source_options import SourceOptions
from tcg_indices.ingest import limits
from tcg_indices.ingest.opening.files import open_sheets
from tcg_indices.ingest.opening.location import FORMATS, extension, list_files, stem
from tcg_indices.ingest.opening.sheet import Sheet
from tcg_indices.ingest.planning import recognition
from tcg_indices.ingest.planning.columns import find_table_named, has_columns, score_header
from tcg_indices.ingest.planning.headings import simplify, split_date
from tcg_indices.ingest.planning.known import find_export_layout
from tcg_indices.ingest.planning.more_columns import apply_patterns, look_up_names
from tcg_indices.ingest.planning.synonyms import TABLES
from tcg_indices.ingest.report import Report

Sheets = dict[str, list[Sheet]]
_PRICES = {"fair_value", "sales"}
_OTHER_FORMATS = (".xls", ".xlsb", ".ods", ".numbers", ".json", ".zip")
_NAMING = (
    f"Name each file, sub-folder or sheet after its table ({', '.join(TABLES)}), "
    "or name yours under [source.tables] in the settings."
)


def is_read(folder: str, options: SourceOptions) -> bool:
    """Return whether a source's sub-folder is read, as it is if named after a table or a day."""
    rest, day = split_date(folder)
    return bool(find_table_named(folder, options) or (day and not rest.strip()))


def find_sheets(root: Path, options: SourceOptions, report: Report) -> Sheets:
    """Open the files at or under `root`, and return their sheets by the table that each holds.

    Skipped and unreadable files go to the `report`. Raise `InputError` if `root` does not exist.
    """
    if not root.exists():
        raise InputError(f"{root} does not exist. Give a folder, a file or a database URL.")
    sheets: list[tuple[str | None, Sheet]] = []
    skipped: list[str] = []
    for path, label, table in _list_candidate_files(root, options, skipped):
        with report.gathering():
            sheets += _open_with_tables(path, label, table, options, report)
    looked_in: set[str] = set()
    if all(table != "printings" for table, _ in sheets):
        sheets, looked_in = look_up_names(sheets, options, report)
    by_table: Sheets = defaultdict(list)
    for table, sheet in sheets:
        if table:
            by_table[table].append(sheet)
    unnamed = [sheet for table, sheet in sheets if not table]
    _add_unnamed(by_table, unnamed, options, alone=root.is_file())
    _add_second_tables(by_table, options)

    read_labels = looked_in | {sheet.label for of_table in by_table.values() for sheet in of_table}
    unread = [sheet for sheet in unnamed if sheet.label not in read_labels]
    others = [sheet.label for sheet in unread if not _note_if_export(sheet, options, report)]
    if skipped := list(dict.fromkeys([*skipped, *others])):
        more = f" and {len(skipped) - 10:,} more" if len(skipped) > 10 else ""
        report.note(f"Passed over, as not named after a table: {', '.join(skipped[:10])}{more}.")
    if not by_table.keys() & _PRICES:
        _report_ambiguous_prices(unread, options, report)
    if not by_table and not report.counts:
        headers = "".join(f" {s.label} has: {', '.join(s.header[:12])[:200]}." for s in unread[:3])
        report.problem(f"No table was found in {root}.{headers} {_NAMING}")
    _report_second_copy(by_table.get("sales", []), report)
    return dict(by_table)


def find_collection(path: Path, options: SourceOptions, report: Report, most_rows: int) -> Sheet:
    """Open a file, and return the one of its sheets that is most like a collection.

    Note the choice if it has several. Raise `InputError` if the path is no readable file.
    """
    if not path.is_file():
        raise InputError(f"{path.name} is not a file. Give a spreadsheet, or an app's export.")
    sheets = _open_with_patterns(path, path.name, options, report, most_rows)
    best = max(
        sheets,
        key=lambda sheet: (
            has_columns("collection", sheet.header, options),
            "collection" in sheet.name.lower(),
            score_header(sheet.header, options),
        ),
    )
    if len(sheets) > 1:
        report.note(f"Of the workbook's {len(sheets)} sheets, only {best.name} was read.")
    return best


def _open_with_patterns(
    path: Path, label: str, options: SourceOptions, report: Report, most_rows: int = limits.ROWS
) -> list[Sheet]:
    """Open a file's sheets, with the columns that the settings' patterns cut from others."""
    sheets = open_sheets(path, label, partial(score_header, options=options), report, most_rows)
    return [apply_patterns(sheet, options) for sheet in sheets]


def _note_if_export(sheet: Sheet, options: SourceOptions, report: Report) -> bool:
    """Return whether a skipped sheet is a known program's export, and if so count it in a note."""
    if layout := find_export_layout(sheet.header, options):
        report.tally(
            f"files of {layout.program} passed over beside the source's own table (to read them, "
            f"move them to a sub-folder named {layout.tables[0]})",
            1,
        )
    return bool(layout)


def _list_candidate_files(
    root: Path, options: SourceOptions, skipped: list[str]
) -> Iterator[tuple[Path, str, str | None]]:
    """Yield each file worth opening, its label, and the table that its path names, if any.

    Sub-folders that are not read are appended to `skipped`.
    """
    if not root.is_dir():
        yield root, root.name, find_table_named(stem(root), options)
        return
    files = [(path, path.relative_to(root)) for path in list_files(root)]
    tables = [find_table_named(r.parts[0] if r.parent.name else stem(r), options) for _, r in files]
    readable = {t for (path, _), t in zip(files, tables, strict=True) if extension(path) in FORMATS}
    for (path, relative), table in zip(files, tables, strict=True):
        nested = bool(relative.parent.name)
        if extension(path) not in FORMATS:
            if table and extension(path) in _OTHER_FORMATS and (nested or table not in readable):
                yield path, relative.as_posix(), table  # to be refused by name
        elif table or not nested or (is_read(relative.parts[0], options) and not any(tables)):
            yield path, relative.as_posix(), table
        else:
            skipped.append(relative.parts[0] + "/")


def _open_with_tables(
    path: Path, label: str, table: str | None, options: SourceOptions, report: Report
) -> list[tuple[str | None, Sheet]]:
    """Open a file, and pair each of its sheets with the table that its name gives, or None.

    A .txt file that is not named after a table, and cannot be opened, gives no sheets.
    """
    may_be_prose = extension(path) == ".txt" and not find_table_named(stem(path), options)
    try:
        sheets = _open_with_patterns(path, label, options, report)
    except InputError:
        if may_be_prose:
            return []
        raise
    if may_be_prose and score_header(sheets[0].header, options) < 2:
        return [(None, sheets[0])]
    named = [(_find_table(sheet, table, options), sheet) for sheet in sheets]
    if table and not any(own for own, _ in named):
        return [(table, sheets[0])]  # whose missing columns will be reported
    return named


def _find_table(sheet: Sheet, outer: str | None, options: SourceOptions) -> str | None:
    """Return the table that a sheet holds, by its own name or `outer`, that of its file or folder.

    Its columns can overrule the name, as for aliases and known exports. None if nothing names one.
    """
    own = find_table_named(sheet.name, options)
    names = [table for table in (own, outer) if table]
    if any(simplify(name).startswith("sameas") for name in sheet.header) and has_columns(
        "aliases", sheet.header, options
    ):
        return "aliases"
    if "alias" in simplify(sheet.name) and "card_name" in sheet.header:
        return "aliases"
    if (
        names
        and not options.tables.keys() & names
        and (layout := find_export_layout(sheet.header, options))
    ):
        return layout.tables[0]
    if "tokens" in names:  # people keep their quotes there, and those have a symbol too
        names.insert(0, "quotes")
    if own == "printings" and not has_columns(own, sheet.header, options):
        fits = recognition.list_fitting_tables(sheet, options)  # a collector's cards.csv
        own = fits[0] if len(fits) == 1 and "printing_id" not in sheet.header else own
    return next((table for table in names if has_columns(table, sheet.header, options)), own)


def _add_unnamed(
    by_table: Sheets, sheets: list[Sheet], options: SourceOptions, alone: bool
) -> None:
    """Add to `by_table` the sheets that are named after no table, going by their columns.

    One is skipped if a named file has its table, as for a backup. `alone` means a one-file source.
    """
    taken = by_table.keys() - {"quotes"}
    unsure: Sheets = defaultdict(list)
    for sheet in sheets:
        layout = find_export_layout(sheet.header, options)
        fits = layout.tables[:1] if layout else recognition.list_fitting_tables(sheet, options)
        named = recognition.list_tables_named_in(sheet)
        if layout and layout.row_per_copy and taken & _PRICES:
            continue  # kept there to be valued: as prices, it would displace its sets' sales
        if len(both := [table for table in fits if table in named]) == 1:
            table, is_sure = both[0], True
        elif fits and not set(fits) >= _PRICES:
            table = fits[0]
            is_report = table == "population" and recognition.has_grade_columns(sheet)
            is_sure = bool(layout) or table == "quotes" or is_report
        elif not fits and (nearest := recognition.find_nearest_table(sheet, options)):
            is_only = alone and ", sheet " not in sheet.label
            table, is_sure = nearest, nearest in named or is_only
            if not is_sure and len(sheets) + len(by_table) > 1:
                continue
        else:
            continue
        if table not in taken and (is_sure or alone or not recognition.is_our_output(sheet.header)):
            (by_table if is_sure else unsure)[table].append(sheet)
    # Columns alone are enough only for what the source would otherwise lack.
    own = {
        t
        for t, of_table in by_table.items()
        if any(not find_export_layout(s.header, options) for s in of_table)
    }
    for table, of_table in unsure.items():
        if not own & (_PRICES if table in _PRICES else {table}):
            by_table[table] += of_table


def _add_second_tables(by_table: Sheets, options: SourceOptions) -> None:
    """List a sheet with both fair values and populations under both tables of `by_table`.

    This is done only if the source has no other sheet for the second table.
    """
    for first, second, rivals in [
        ("fair_value", "population", {"population"}),
        ("population", "fair_value", _PRICES),
    ]:
        if not by_table.keys() & rivals:
            for sheet in list(by_table.get(first, [])):
                fits = recognition.list_fitting_tables(sheet, options)
                if {first, second} <= set(fits) and not find_export_layout(sheet.header, options):
                    by_table[second].append(sheet)


def _report_ambiguous_prices(unread: list[Sheet], options: SourceOptions, report: Report) -> None:
    """Report a problem for the first unread sheet that could hold either sales or fair values."""
    for sheet in unread:
        fits = set(recognition.list_fitting_tables(sheet, options))
        if fits >= _PRICES and not recognition.is_our_output(sheet.header):
            name = sheet.name if ", sheet " in sheet.label else sheet.label
            report.problem(
                f"{sheet.label} could hold single sales, or values from a price guide. "
                "Name it sales or fair_value, or say which it is."
            )
            report.suggest("If its rows are sales", "source.tables", sales=name)
            report.suggest("If they are values", "source.tables", fair_value=name)
            return


def _report_second_copy(sales: list[Sheet], report: Report) -> None:
    """Report a problem if the sales come from two files such as sales.csv and sales.xlsx."""
    files = {sheet.label.partition(", sheet ")[0] for sheet in sales}
    if len(copies := sorted(name for name in files if name.lower().startswith("sales."))) > 1:
        report.problem(
            f"{' and '.join(copies)} both hold the sales, which would count twice. "
            "Keep one, or move different sales into a folder named sales."
        )
