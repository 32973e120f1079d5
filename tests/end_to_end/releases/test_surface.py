"""A program written against a release keeps working: names are added to, never taken away."""

import json

import pytest

from tests.end_to_end.releases.comparison import breaks
from tests.end_to_end.releases.record import RELEASES, record, write_surface
from tests.end_to_end.releases.surface.signatures import describe


@pytest.mark.slow
def test_all_that_each_release_offered_is_still_there(tmp_path):
    write_surface(tmp_path)

    found = [
        f"since {release.name}, {each}"
        for release in RELEASES
        for each in breaks(surface(release), surface(tmp_path))
    ]
    assert not found, "\n".join(found)


def surface(folder):
    return json.loads((folder / "surface.json").read_text())


def test_a_recorded_release_is_not_written_again():
    with pytest.raises(SystemExit, match="recorded already"):
        record(RELEASES[0].name)


@pytest.mark.parametrize(
    ("today", "said"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, c=2, d=3: 0, []),
        (lambda a, b=1: 0, ["f(c) is gone"]),
        (lambda a, z=1, *, c=2: 0, ["f(b) is gone"]),
        (lambda a, z=0, b=1, *, c=2: 0, ["f(b): position was 1, and is 2"]),
        (lambda a, *, b=1, c=2: 0, ["f(b): position was 1, and is gone"]),
        (lambda a, b=1, *, c=2, d: 0, ["f: d is now required"]),
        (lambda a, b=1, *, c=3: 0, ["f(c): default was 2, and is 3"]),
    ],
)
def test_a_signature_may_only_be_added_to(today, said):
    released = dict(describe("f", lambda a, b=1, *, c=2: 0))

    assert list(breaks(released, dict(describe("f", today)))) == said


def test_an_error_keeps_its_bases():
    released = dict(describe("E", type("E", (KeyError,), {})))
    today = dict(describe("E", type("E", (LookupError,), {})))

    assert list(breaks(released, today)) == ["E: 'KeyError' is gone from its bases"]
    assert list(breaks(today, released)) == []
