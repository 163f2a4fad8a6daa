"""Bulk reads and writes between Polars frames and SQL tables."""

from collections.abc import Iterable, Sequence
from datetime import date, datetime
from functools import partial
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa
from numpy.typing import NDArray

from tcg_indices.domain.errors import UserError

_DTYPES: dict[type, pl.DataType] = {
    int: pl.Int64(),
    float: pl.Float64(),
    str: pl.String(),
    bool: pl.Boolean(),
    date: pl.Date(),
    datetime: pl.Datetime("us"),
}
_NUMPY_TYPES = {int: "i8", float: "f8", bool: "?", date: "datetime64[D]"}
_TIME = "%Y-%m-%d %H:%M:%S%.6f"
#: Rows that are turned into text or Python objects at a time.
_ROWS_PER_SLICE = 100_000
_ROWS_PER_STATEMENT = 500


class TooLarge(UserError):
    """A figure does not fit its SQL column."""


def read(
    connection: sa.Connection,
    query: sa.Select[*tuple[Any, ...]],
    arguments: Iterable[dict[str, Any]] = ({},),
    *,
    only_numbers: bool = False,
) -> pl.DataFrame:
    """Run a query, once for each set of arguments, and return all its rows as a frame.

    `only_numbers` makes that faster. It promises that each column is a number, a boolean or a date,
    and that only floats and dates are ever null.
    """
    results = (connection.execute(query, parameters) for parameters in arguments)
    if only_numbers:
        return _read_through_numpy(query, results, can_stream=connection.dialect.name == "sqlite")
    schema = {name: _to_dtype(column.type) for name, column in query.selected_columns.items()}
    # The driver's own rows, converted a column at a time: twice as fast as SQLAlchemy's.
    rows: list[Any] = []
    for result in results:
        with result:
            rows += result.cursor.fetchall()
    if connection.dialect.name != "sqlite" or not rows:
        return pl.DataFrame(rows, schema, orient="row")
    as_text = {
        name: kind for name, kind in schema.items() if kind.is_temporal() or kind.is_nested()
    }
    frame = pl.DataFrame(rows, schema | dict.fromkeys(as_text, pl.String()), orient="row")
    parsed = [_parse_text(pl.col(name), kind) for name, kind in as_text.items()]
    return frame.with_columns(parsed) if parsed else frame


def is_among(
    column: sa.ColumnElement[Any], numbers: Sequence[int] | pl.Series
) -> sa.ColumnElement[bool]:
    """Build the SQL test `column IN (numbers)`, writing the integers out so that any count fits."""
    listed = ",".join(map(str, pl.Series(numbers, dtype=pl.Int64).to_list()))
    return column.bool_op("IN")(sa.literal_column(f"({listed})")) if listed else sa.false()


def _read_through_numpy(
    query: sa.Select[*tuple[Any, ...]],
    results: Iterable[sa.CursorResult[*tuple[Any, ...]]],
    *,
    can_stream: bool,
) -> pl.DataFrame:
    """Collect query results into a frame by way of a NumPy array, for speed."""
    columns = query.selected_columns.items()
    row = np.dtype([(name, _NUMPY_TYPES[column.type.python_type]) for name, column in columns])
    parts = [np.empty(0, row)]
    for result in results:
        with result:
            cursor: Any = result.cursor
            parts.append(np.fromiter(cursor if can_stream else cursor.fetchall(), row))
    rows = np.concatenate(parts)
    return pl.DataFrame({name: rows[name].copy() for name, _ in columns}, nan_to_null=True)


def _parse_text(text: pl.Expr, kind: pl.DataType) -> pl.Expr:
    """Convert the text that SQLite stores into a list, a date or a datetime."""
    if kind.is_nested():
        return text.str.json_decode(kind)
    if kind == pl.Date:
        return text.str.to_date("%Y-%m-%d")
    return text.str.to_datetime("%Y-%m-%d %H:%M:%S%.f", time_unit="us")


def round_for_table(frame: pl.DataFrame, table: sa.Table) -> pl.DataFrame:
    """Round a frame's columns to the decimals of the table's fixed-point columns.

    Raise `TooLarge` if a figure does not fit one. SQLite would do neither by itself.
    """
    for column in table.columns:
        if column.name in frame and isinstance(column.type, sa.Numeric) and column.type.scale:
            values = frame[column.name].cast(pl.Float64)
            limit = 10.0 ** ((column.type.precision or 0) - column.type.scale)
            if not (values.abs() < limit).all():
                raise TooLarge(
                    f"{table.name}.{column.name} would be {values.abs().nan_max():.4g}, and holds "
                    f"less than {limit:.0e}. Look for a mistyped price or population."
                )
            frame = frame.with_columns(values.round(column.type.scale, "half_away_from_zero"))
    return frame


def insert(
    connection: sa.Connection, table: sa.Table, frame: pl.DataFrame, on_conflict: str = ""
) -> None:
    """Insert a frame's rows in bulk, rounded for the table and without the columns that it lacks.

    `on_conflict` is an SQL clause to append, which is ignored on PostgreSQL.
    """
    if frame.is_empty():
        return
    frame = round_for_table(frame.select(c.name for c in table.columns if c.name in frame), table)
    is_sqlite = connection.dialect.name == "sqlite"
    write = partial(_insert_into_sqlite, ending=on_conflict) if is_sqlite else _copy_into_postgres
    cursor = connection.connection.cursor()
    try:
        names = ", ".join(f'"{name}"' for name in frame.columns)
        for rows in frame.iter_slices(_ROWS_PER_SLICE):
            write(cursor, f"{table.name} ({names})", rows)
    except connection.dialect.loaded_dbapi.Error as error:
        raise sa.exc.OperationalError(f"INSERT INTO {table.name}", None, error) from None
    finally:
        cursor.close()


def upsert(connection: sa.Connection, table: sa.Table, frame: pl.DataFrame) -> None:
    """Insert the rows whose primary key is new, and update the stored rows that differ."""
    key = [column.name for column in table.primary_key]
    stored = read(connection, sa.select(*(table.c[name] for name in frame.columns)))
    differing = frame.cast(stored.schema).join(stored, frame.columns, "anti", nulls_equal=True)
    insert(connection, table, differing.join(stored, key, "anti"))
    update(connection, table, differing.join(stored, key, "semi"))


def update(connection: sa.Connection, table: sa.Table, frame: pl.DataFrame) -> None:
    """Set the frame's columns on the stored rows that have the same primary key."""
    if frame.height:
        key = {column.name: f"key_{column.name}" for column in table.primary_key}
        where = [table.c[name] == sa.bindparam(bound) for name, bound in key.items()]
        rows = round_for_table(frame, table).rename(key).to_dicts()
        connection.execute(table.update().where(*where), rows)


def _to_dtype(kind: sa.types.TypeEngine[Any]) -> pl.DataType:
    """Return the Polars type for a SQL column's type."""
    return pl.List(pl.List(pl.Int64)) if isinstance(kind, sa.JSON) else _DTYPES[kind.python_type]


def _format_nested(opening: str, closing: str) -> pl.Expr:
    """Format every list-of-lists column as text, with these brackets around each list."""

    def wrap(items: pl.Expr) -> pl.Expr:
        return (pl.lit(opening) + items.list.join(",") + pl.lit(closing)).name.keep()

    inner = pl.lit(opening) + pl.element().list.join(",") + pl.lit(closing)
    return wrap(pl.selectors.list().cast(pl.List(pl.List(pl.String))).list.eval(inner))


def _copy_into_postgres(cursor: Any, target: str, frame: pl.DataFrame) -> None:
    """Load a frame into a PostgreSQL table with `COPY`."""
    with cursor.copy(f"COPY {target} FROM STDIN (FORMAT csv)") as copy:
        copy.write(frame.with_columns(_format_nested("{", "}")).write_csv(include_header=False))


def _insert_into_sqlite(cursor: Any, target: str, frame: pl.DataFrame, ending: str) -> None:
    """Insert a frame into a SQLite table, 500 rows to a statement, with `ending` appended to each.

    Constant columns are written into the SQL, since each bound value has a cost.
    """
    is_large = frame.height > _ROWS_PER_STATEMENT
    constants = {c.name: text for c in frame[:, 1:] if is_large and (text := _format_constant(c))}
    row = f"({','.join(constants.get(name, '?') for name in frame.columns)})"
    columns = [_to_bound_values(column) for column in frame if column.name not in constants]
    for start in range(0, frame.height, _ROWS_PER_STATEMENT):
        count = min(_ROWS_PER_STATEMENT, frame.height - start)
        values: list[Any] = [None] * (count * len(columns))
        for place, column in enumerate(columns):
            values[place :: len(columns)] = column[start : start + count].tolist()
        # OR FAIL spares a journal for each statement. A failure undoes the transaction anyway.
        cursor.execute(
            f"INSERT OR FAIL INTO {target} VALUES {','.join([row] * count)} {ending}", values
        )


def _format_constant(column: pl.Series) -> str | None:
    """Return an SQL literal for a column that is all null or all one whole number, else None."""
    if column.null_count() == len(column):
        return "NULL"
    if column.dtype.is_numeric() and not column.has_nulls() and column.min() == column.max():
        return str(int(column[0])) if column[0] % 1 == 0 and abs(column[0]) < 2**53 else None
    return None


def _to_bound_values(column: pl.Series) -> NDArray[Any]:
    """Convert a column to an array for SQLite: dates and lists as text, booleans as 0 or 1."""
    if column.dtype == pl.Date:
        column = column.cast(pl.String)
    elif column.dtype.is_temporal():
        column = column.dt.to_string(_TIME)
    elif column.dtype.is_nested():
        column = column.to_frame().select(_format_nested("[", "]")).to_series()
    elif column.dtype == pl.Boolean:
        column = column.cast(pl.Int8)
    return np.array(column.to_list(), object) if column.has_nulls() else column.to_numpy()
