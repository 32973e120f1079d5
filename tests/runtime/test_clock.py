import subprocess
import sys
import time
from datetime import UTC, date, datetime, timedelta

import pytest

from indexloom.errors import InputError
from indexloom_runtime.clock import EASTERN, Clock, DrivenClock
from tests.support.waiting import wait_for

EVENING = datetime(2024, 3, 8, 23, 30, 0, 1, tzinfo=EASTERN)


def test_the_real_clock_tells_the_real_time():
    before, told, after = time.time(), Clock().time(), time.time()
    assert before - 1e-3 <= told <= after + 1e-3


def test_a_driven_clock_stands_until_it_is_moved():
    clock = DrivenClock(EVENING)
    assert clock.now() == datetime(2024, 3, 9, 4, 30, 0, 1, tzinfo=UTC)
    assert clock.today() == date(2024, 3, 8)
    clock.advance(1800)
    assert (clock.now(), clock.today()) == (EVENING + timedelta(minutes=30), date(2024, 3, 9))


def test_a_shifted_clock_runs_on_from_where_it_was_set():
    clock = DrivenClock(EVENING, running=True)
    wait_for(lambda: clock.now() > EVENING)
    clock.advance(-86_400)
    assert EVENING - timedelta(days=1) < clock.now() < EVENING - timedelta(hours=23)


def test_processes_that_name_one_file_share_a_clock(tmp_path):
    clock = DrivenClock(EVENING, path=tmp_path / "clock")
    script = (
        "import pathlib, sys; from indexloom_runtime.clock import DrivenClock; "
        "DrivenClock(path=pathlib.Path(sys.argv[1])).advance(60)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "clock"], check=True)
    assert clock.now() == EVENING + timedelta(minutes=1)


def test_a_time_without_a_zone_and_a_foreign_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="needs a time zone"):
        DrivenClock(EVENING.replace(tzinfo=None))
    (tmp_path / "notes").write_text("someone's notes")
    with pytest.raises(InputError, match="not a clock file"):
        DrivenClock(EVENING, path=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "someone's notes"
