"""Market data in: files and frames as people have them, checked and made canonical."""

from indexloom.inputs.consistency import check_consistency
from indexloom.inputs.constituents import constituents_from_frame, read_constituents
from indexloom.inputs.loading import check_tables, read_folder, tables_from_frames
from indexloom.inputs.problems import BadRowsError, Problem
from indexloom.inputs.vendors import Imported, import_files
from indexloom.inputs.warnings import DataWarnings, data_warnings
from indexloom.inputs.writing import csv_text, inert, write_csv, write_folder, write_xlsx
from indexloom.reading import ReadOptions

__all__ = [
    "BadRowsError",
    "DataWarnings",
    "Imported",
    "Problem",
    "ReadOptions",
    "check_consistency",
    "check_tables",
    "constituents_from_frame",
    "csv_text",
    "data_warnings",
    "import_files",
    "inert",
    "read_constituents",
    "read_folder",
    "tables_from_frames",
    "write_csv",
    "write_folder",
    "write_xlsx",
]
