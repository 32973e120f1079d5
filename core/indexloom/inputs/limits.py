"""How large one file or frame may be. Each limit is checked before the memory is spent."""

from dataclasses import dataclass

from indexloom.errors import InputError


@dataclass(frozen=True)
class Limit:
    most: int
    unit: str

    def check(self, source: str, amount: int) -> None:
        if amount > self.most:
            raise InputError(
                f"{source} is too large: the limit is {self.most:,} {self.unit}. "
                "Split it into several files, in a folder named after the table."
            )


FILE_BYTES = Limit(2 * 2**30, "bytes in a file")
UNPACKED_BYTES = Limit(2 * 2**30, "bytes once decompressed")
ROWS = Limit(50_000_000, "rows")
COLUMNS = Limit(20_000, "columns")
CELLS = Limit(300_000_000, "cells")

# Market data packs about 4 to 1. The ratio stops a decompression bomb after its first megabytes.
MAX_PACKING_RATIO = 200
PACKING_RATIO_FROM_BYTES = 64 * 2**20


def check_shape(source: str, rows: int, columns: int) -> None:
    ROWS.check(source, rows)
    COLUMNS.check(source, columns)
    CELLS.check(source, rows * columns)


def check_unpacked(source: str, packed: int, unpacked: int) -> None:
    UNPACKED_BYTES.check(source, unpacked)
    if unpacked > max(PACKING_RATIO_FROM_BYTES, packed * MAX_PACKING_RATIO):
        raise InputError(
            f"{source} is too large once decompressed: the limit is {MAX_PACKING_RATIO} times "
            "its packed size. If it is really market data, decompress it first."
        )
