"""Market data in: files and frames as people have them, checked and made canonical."""

from indexloom.inputs.checks.consistency import check_consistency
from indexloom.inputs.formats.formulas import inert
from indexloom.inputs.loading.constituents import constituents_from_frame, read_constituents
from indexloom.inputs.loading.data_sets import check_tables, read_folder, tables_from_frames
from indexloom.inputs.options import ReadOptions
from indexloom.inputs.problems import BadRowsError, Problem
from indexloom.inputs.tables import Tables
from indexloom.inputs.vendors import Imported, import_files
from indexloom.inputs.warnings import DataWarnings, data_warnings
from indexloom.inputs.writing import csv_text, write_csv, write_folder, write_xlsx

__all__ = [
    "BadRowsError",
    "DataWarnings",
    "Imported",
    "Problem",
    "ReadOptions",
    "Tables",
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
