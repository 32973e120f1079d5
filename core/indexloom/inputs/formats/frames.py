"""Typed columns: Parquet files, and Polars or pandas frames."""

import io
from typing import Any

import polars as pl

from indexloom.errors import InputError
from indexloom.inputs import limits
from indexloom.inputs.formats.sheet import Sheet
from indexloom.inputs.problems import LINE, SOURCE


def read_parquet(source: str, data: bytes) -> Sheet:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        limits.check_shape(
            source, scan.select(pl.len()).collect().item(), len(scan.collect_schema())
        )
        return read_frame(source, scan.collect())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(
            f"{source} is a damaged Parquet file ({error}). Export it again."
        ) from None


def read_parquets(sources: list[str]) -> tuple[Sheet, list[int]] | None:
    """Files end to end, and each one's number of rows. None unless their columns are the same."""
    try:
        scan = pl.scan_parquet(
            sources, glob=False, hive_partitioning=False, include_file_paths=SOURCE
        )
        most = min(limits.ROWS.most, limits.CELLS.most // len(scan.collect_schema()))
        rows = scan.head(most).collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        return None
    runs = rows[SOURCE].rle().struct.unnest()
    if rows.height == most or runs.height != len(sources):
        return None
    return read_frame(sources[0], rows.drop(SOURCE).rechunk()), runs["len"].to_list()


def read_frame(source: str, frame: Any) -> Sheet:
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, pl.DataFrame):
        # pandas stores an index that has no name under this one.
        header = ["" if name == "__index_level_0__" else name for name in frame.columns]
        return sheet_of(source, header, frame.get_columns())
    if not hasattr(frame, "iloc") or not hasattr(frame, "columns"):
        raise InputError(
            f"{source} is a {type(frame).__name__}. Pass a pandas or Polars DataFrame."
        )
    return _read_pandas(source, frame)


def sheet_of(
    source: str, header: list[str], columns: list[pl.Series], symbols: list[str] | None = None
) -> Sheet:
    limits.check_shape(source, len(columns[0]) if columns else 0, len(columns))
    body = pl.DataFrame([_plain(column).alias(str(n)) for n, column in enumerate(columns)])
    return Sheet(
        source, body.with_row_index(LINE, offset=1), tuple(header), tuple(symbols or ()) or None
    )


def _plain(column: pl.Series) -> pl.Series:
    """Keep the types that need no parsing, and spell out the rest."""
    if column.dtype in (pl.Float64, pl.Date, pl.String) or column.dtype.is_integer():
        return column
    if column.dtype == pl.Float32 or column.dtype.is_decimal():
        # By way of text, so that a 32-bit 12.34 does not become 12.340000152.
        return column.cast(pl.String).cast(pl.Float64)
    if column.dtype.is_nested() or column.dtype in (pl.Object, pl.Binary, pl.Duration):
        return pl.Series([None if v is None else str(v) for v in column.to_list()], dtype=pl.String)
    return column.cast(pl.String)


def _read_pandas(source: str, frame: Any) -> Sheet:
    """Column by column, because Polars' own conversion needs pyarrow."""
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    index = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    columns = [*index, *(frame.iloc[:, n] for n in range(frame.shape[1]))]
    header = [str(level.name or "") for level in index]
    header += map(str, frame.columns.get_level_values(0))
    symbols = None
    if frame.columns.nlevels == 2:
        symbols = [""] * len(index) + [str(name) for name in frame.columns.get_level_values(1)]
    return sheet_of(source, header, [_from_pandas(column) for column in columns], symbols)


def _from_pandas(column: Any) -> pl.Series:
    if column.dtype.kind in "iuf" and (values := column.to_numpy()).dtype.kind in "iuf":
        return pl.Series(values, nan_to_null=True)
    try:
        codes, distinct = column.factorize()
    except TypeError:  # lists and other unhashable cells
        codes, distinct = column.astype(str).factorize()
    # A missing value has the code -1, which picks the null at the end.
    return pl.Series([*map(str, distinct), None], dtype=pl.String).gather(codes)
