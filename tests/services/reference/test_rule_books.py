"""Rule books and closures in the reference service."""

from datetime import date

import pytest

from indexloom.errors import InputError, NotFoundError, PreconditionError, RuleBookError
from indexloom.rulebook import shipped_rulebooks
from indexloom_cli.data.loading import add_rulebook_files
from indexloom_services.reference import servicer

pytestmark = pytest.mark.integration


@pytest.fixture
def reference(services):
    return services.start("reference").as_user("operator-a").reference


def book(family, *symbols, head=""):
    indexes = "".join(f'[[indexes]]\nsymbol = "{symbol}"\n' for symbol in symbols)
    return f'family = "{family}"\n{head}\n[weighting]\nby = "market_cap"\n{indexes}'


def test_the_shipped_books_are_there_once_however_often_the_service_starts(services, reference):
    services.replica("reference")
    assert reference.version() == 1
    assert {each.family: each.text for each in reference.rulebooks()} == {
        family: each.text for family, each in shipped_rulebooks().items()
    }


def test_without_the_shipped_books_their_symbols_are_free(services, monkeypatch):
    monkeypatch.setenv("INDEXLOOM_SHIPPED_RULEBOOKS", "false")
    reference = services.start("reference").resources.reference
    assert reference.rulebooks() == []
    assert reference.add_rulebooks({"mine.toml": book("MINE", "HGX")}).version == 2


def test_a_book_is_found_by_family_or_narrowed_by_symbol_from_its_version_on(reference):
    added = reference.add_rulebooks({"mine.toml": book("MINE", "ONE", "TWO")})
    assert (added.version, list(added.changed)) == (2, ["MINE"])
    assert [index.symbol for index in reference.rulebook("mine").indexes] == ["ONE", "TWO"]
    assert [index.symbol for index in reference.rulebook("two").indexes] == ["TWO"]
    with pytest.raises(NotFoundError, match="unknown index 'MINE'"):
        reference.rulebook("MINE", version=1)
    again = reference.add_rulebooks({"mine.toml": book("MINE", "ONE", "TWO")})
    assert (again.version, list(again.changed)) == (2, [])


def test_a_stored_book_is_replaced_only_on_purpose_and_survives_a_restart(services, reference):
    mine = book("HGX", head="base_value = 7")
    with pytest.raises(PreconditionError, match="another rule book is stored for HGX"):
        reference.add_rulebooks({"x": mine})
    with pytest.raises(InputError, match="needs a reason"):
        reference.add_rulebooks({"x": mine}, replace=True)
    shipped = reference.rulebook("HGX").base_value
    reference.add_rulebooks({"x": mine}, "new base", replace=True)
    services.replica("reference")
    assert (reference.rulebook("HGX").base_value, reference.rulebook("HGX", 1).base_value) == (
        7,
        shipped,
    )


@pytest.mark.parametrize(
    ("second", "error", "fault"),
    [
        (book("B", "xhgx"), PreconditionError, "XHGX, which belongs to the family HGX"),
        (book("B", "ONE"), InputError, "ONE is used by both A and B"),
        (book("B", "A"), InputError, "A is used by both A and B"),
        (book("B", "two", "TWO"), InputError, "differ only in case"),
        (book("B", head='calendar = "MARS"'), RuleBookError, "MARS"),
        ("family = ", RuleBookError, "b.toml is not valid TOML"),
    ],
    ids=["shipped", "symbol", "family", "case", "calendar", "syntax"],
)
def test_one_bad_book_stores_none(reference, second, error, fault):
    with pytest.raises(error, match=fault):
        reference.add_rulebooks({"a.toml": book("A", "ONE"), "b.toml": second})
    assert reference.version() == 1


def test_many_books_are_one_version_and_come_back_over_several_pages(reference, monkeypatch):
    monkeypatch.setattr(servicer, "MAX_BOOK_BYTES", 8000)
    texts = {f"F{number}": book(f"F{number}") for number in range(300)}
    assert reference.add_rulebooks(texts).version == 2
    assert {each.family: each.text for each in reference.rulebooks()}.items() >= texts.items()
    with pytest.raises(InputError, match="of 8,000 bytes each"):
        reference.add_rulebooks({"long": book("LONG", head="#" * 8000)})


def test_files_are_added_from_a_folder(services, reference, tmp_path, monkeypatch, capsys):
    for name, value in services.environ("operator-a").items():
        monkeypatch.setenv(name, value)
    (tmp_path / "a.toml").write_text(book("A"))
    with pytest.raises(NotFoundError, match="cannot read"):
        add_rulebook_files([tmp_path, tmp_path / "absent.toml"], home=None)
    add_rulebook_files([tmp_path], home=None)
    assert "Stored as input version 2" in capsys.readouterr().out
    assert reference.rulebook("A").text == book("A")


def test_a_closure_takes_a_session_from_its_calendar_until_it_is_withdrawn(services, reference):
    day, options = date(2024, 3, 5), ("2024-03-05", "--calendar", "XNYS", "--reason", "[b]storm")
    assert services.cli("closures", "add", *options, "--json").json()["input_version"] == 2
    assert "[b]storm" in services.cli("closures", "list").stdout
    assert services.cli("closures", "remove", *options).exit_code == 0

    assert [reference.calendar("XNYS", v).is_session(day) for v in (1, 2, 3)] == [True, False, True]
    assert reference.calendar("weekdays", 2).is_session(day)
    for bad in (("2024-03-09", "--calendar", "XNYS"), ("2024-03-05", "--calendar", "MARS")):
        assert services.cli("closures", "add", *bad, "--reason", "x").exit_code == 2
