"""Checks the `[source]` settings, and writes plans as such settings."""

import re
from collections.abc import Collection, Iterable

import polars as pl

from tcg_indices.domain.atoms import CONDITIONS
from tcg_indices.domain.errors import InputError
from tcg_indices.domain.names.spelling import find_nearest
from tcg_indices.domain.source_options import Layout, SourceOptions
from tcg_indices.ingest.notation.grade_words import read_grade
from tcg_indices.ingest.plan import PREFIXES, STATUSES, TITLE, ReadPlan
from tcg_indices.ingest.planning.synonyms import COLUMNS, DETAILS, TABLES
from tcg_indices.ingest.report import write_toml_pair

_OURS = {*DETAILS, *(column for columns in COLUMNS.values() for column in columns)}
_SHEETS_SHOWN = 5


def check_options(options: SourceOptions) -> None:
    """Raise `InputError` if `[source]` names an unknown table, column, status or condition."""
    _check_names(options.tables, TABLES, "source.tables")
    _check_names(options.columns, COLUMNS, "source.columns")
    for table, columns in options.columns.items():
        _check_columns(columns, [*COLUMNS[table], *DETAILS], f"source.columns.{table}")
        for column, theirs in columns.items():
            if isinstance(theirs, list) and (column != "variant" or table == "printings"):
                raise InputError(f"Settings, [source.columns.{table}]: give {column} one name.")
    _check_names(options.defaults, _OURS, "source.defaults")
    _check_names(options.pattern_columns, _OURS, "source.patterns")
    statuses = {status for of_table in STATUSES.values() for status in of_table}
    _check_names(options.statuses.values(), statuses, "source.statuses")
    unknown = [
        word for word in options.conditions.values() if not read_grade(condition=word).grader
    ]
    _check_names(unknown, CONDITIONS, "source.conditions")
    for layout in options.layouts:
        _check_layout(layout)


def _check_names(names: Iterable[str], among: Collection[str], setting: str) -> None:
    """Raise `InputError` for the first name not `among` the known ones, and suggest the nearest."""
    for name in names:
        if name not in among:
            nearest = find_nearest(name, sorted(among), cutoff=0)[0]
            raise InputError(f"Settings, [{setting}]: {name!r} is unknown. Use {nearest!r}?")


def _check_columns(columns: Iterable[str], among: Collection[str], setting: str) -> None:
    """Raise `InputError` for a column name not in `among`, unless it has a prefix like `each:`."""
    _check_names((column for column in columns if not column.startswith(PREFIXES)), among, setting)


def _check_layout(layout: Layout) -> None:
    """Raise InputError if a layout has an unknown table or column, or an invalid regex."""
    _check_names(layout.tables, COLUMNS, "source.layouts")
    for part in ("columns", "defaults", "computed", "date_orders", "decimals", "in_cents", "words"):
        _check_columns(getattr(layout, part), {*_OURS, TITLE}, f"source.layouts.{part}")
    for rule in layout.left_out:
        try:
            pl.Series([""]).str.contains(rule.matches)
        except pl.exceptions.PolarsError:
            raise InputError(
                f"Settings, [source.layouts]: {rule.matches!r} is no regular expression."
            ) from None


def write_plans(plans: list[ReadPlan], options: SourceOptions) -> str:
    """Return the TOML text of settings under which the source is read exactly as by these plans.

    Values that come from a file's name appear only in comments.
    """
    others = options.model_dump(exclude_defaults=True, exclude={"columns", "layouts"})
    blocks = [_write_table("source", "[source]", others)] if others else []
    for plan in plans:
        comments = []
        for number, sheet in list(plan.sheets.items())[:_SHEETS_SHOWN]:
            values = [
                f"{column} is {value}"
                for column, value in plan.constants[number].items()
                if value and value != plan.layout.defaults.get(column)
            ]
            comments.append(sheet.label + (f", whose {' and '.join(values)}" if values else ""))
        if len(plan.sheets) > _SHEETS_SHOWN:
            comments.append(f"... and {len(plan.sheets) - _SHEETS_SHOWN:,} more")
        layout = plan.layout.model_dump(exclude_defaults=True)
        blocks.append(
            "".join("# " + re.sub(r"[\x00-\x1f\x7f]", " ", line) + "\n" for line in comments)
            + _write_table("source.layouts", "[[source.layouts]]", layout)
        )
    return "\n\n".join(blocks) + "\n"


def _write_table(name: str, title: str, settings: dict[str, object]) -> str:
    """Return settings as the text of a TOML table under `title`, with dicts as its sub-tables."""
    lines = [
        title,
        *(write_toml_pair(k, v) for k, v in settings.items() if not isinstance(v, dict)),
    ]
    for key, table in settings.items():
        if isinstance(table, dict):
            lines += ["", f"[{name}.{key}]", *(write_toml_pair(*pair) for pair in table.items())]
    return "\n".join(lines)
