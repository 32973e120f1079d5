"""A frame's packed form."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from indexloom_runtime.frames.format import LEVEL_FIELDS, Frame, Layout, blank_columns


def layout(count):
    return Layout(tuple(f"S{n}" for n in range(count)))


@given(st.data(), st.integers(0, 4))
def test_a_frame_comes_back_bit_for_bit_whichever_columns_are_uniform(data, count):
    columns = {}
    for name, dtype in LEVEL_FIELDS.items():
        cells = st.sampled_from([0.0, -0.0, np.nan, 1.5] if "f" in dtype else [0, 1, 255])
        columns[name] = np.array(data.draw(st.lists(cells, min_size=count, max_size=count)), dtype)
    read = Frame.unpack(Frame(3, 1_700_000_000, layout(count), columns).pack(), layout(count))
    assert (read.shard, read.time) == (3, 1_700_000_000)
    assert {name: column.tobytes() for name, column in read.columns.items()} == {
        name: column.tobytes() for name, column in columns.items()
    }


def test_a_column_that_all_series_share_takes_the_room_of_one():
    def size(count):
        columns = blank_columns(count) | {"value": np.arange(count, dtype="<f8")}
        return len(Frame(0, 0, layout(count), columns).pack())

    assert size(1002) - size(2) == 1000 * 8


def test_a_frame_from_before_a_column_was_added_has_it_blank():
    columns = blank_columns(2) | {"value": np.array([1.5, 2.5]), "status": np.uint8([1, 2])}
    del columns["coverage"], columns["reasons"]
    read = Frame.unpack(Frame(0, 0, layout(2), columns).pack(), layout(2)).columns
    assert (read["value"].tolist(), read["status"].tolist()) == ([1.5, 2.5], [1, 2])
    assert (np.isnan(read["coverage"]).all(), read["reasons"].tolist()) == (True, [0, 0])
