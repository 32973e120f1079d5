"""Small data folders for the tests of the input layer."""

import pytest

from indexloom.errors import InputError
from indexloom.inputs import read_folder

PRICES = "date,symbol,close\n2024-01-02,AAA,10\n2024-01-03,AAA,11\n"


def write(folder, **files):
    """`prices="..."` writes prices.csv. A name with a dot in it is used as it is."""
    for name, content in files.items():
        path = folder / (name if "." in name else f"{name}.csv")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder


def read(folder, **files):
    return read_folder(write(folder, **{"prices": PRICES, **files}))


def refusal(folder, **files):
    with pytest.raises(InputError) as raised:
        read(folder, **files)
    return str(raised.value).replace(f"{folder}/", "")
