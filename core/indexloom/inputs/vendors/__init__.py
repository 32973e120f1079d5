"""Vendors' files, recognised by their columns and turned into a data folder."""

from indexloom.inputs.vendors.importing import Imported, import_files

__all__ = ["Imported", "import_files"]
