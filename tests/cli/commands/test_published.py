import pytest

from tests.support.publication import MON, THU, TUE, opening, review, session


@pytest.fixture
def cli(publisher, services, clock):
    publisher.publish(session(MON, 100), opening(TUE, 100), session(TUE, 101.126))
    publisher.publish(session(TUE, 50, index="TWO"))
    publisher.announce(review())
    publisher.notify(TUE, THU, (THU, "AAA", "split", "2 for 1 [red]\x1b[2J"))
    clock.advance(3600)
    publisher.restate(session(TUE, 99.5, inputs=publisher.new_inputs()))
    return lambda *arguments: services.cli(*arguments, user="subscriber")


def cells(result):
    assert result.exit_code == 0, result.stderr
    return [line.split() for line in result.stdout.splitlines()]


def test_levels_and_history_are_rounded_for_people_and_whole_for_scripts(cli):
    assert [index["symbol"] for index in cli("indexes", "toy", "ONE", "--json").json()] == [
        "ONE",
        "TWO",
    ]
    assert ["ONE", "99.50", "-0.50", "-0.50%", "restated", TUE] in cells(cli("levels", "ONE"))
    assert len(cli("levels", "TOY", "--json").json()) == 3
    assert cells(cli("history", "ONE", "--from", TUE, "--all-versions"))[-2:] == [
        [TUE, "101.13", "+1.13", "2", "official", "1"],
        [TUE, "99.50", "-0.50", "2", "restated", "2"],
    ]
    for then in (("--version", 1), ("--as-of", "2024-01-02T08:30")):
        assert cli("history", "ONE", *then, "--json").json()[-1]["level"] == 101.126
    assert cli("history", "ONE", "--open", "--json").json()[0]["phase"] == "open"
    assert cli("intraday", "ONE", "--json").json() == []


def test_weights_pro_forma_and_announcements(cli):
    weights = cli("weights", "ONE", "--date", TUE, "--open")
    assert f"ONE at the open of {TUE}: 100.00 (official, version 1)" in weights.stdout
    assert ["BBB", "35.00", "20.00", "70.000%"] in cells(weights)
    assert cli("weights", "ONE", "--version", 1, "--json").json()["summary"]["level"] == 101.126
    dropped = ["AAA", "0.00", "30.00", "30.000%", "0.000%", "-30.000%", "drop"]
    assert dropped in cells(cli("proforma", "ONE"))
    assert cli("proforma", "ONE", "--json").json()["adds"] == ["CCC"]
    latest = cli("announcements", "TOY", "--limit", 2, "--json").json()
    assert [each["kind"] for each in latest] == ["advance_notice", "restatement"]
    assert "Reason: a wrong price" in cli("announcements", "--kind", "restatement", "--full").stdout
    assert r"2 for 1 [red]\x1b[2J" in cli("announcements", "ONE", "--full").stdout


def test_files_are_fetched_and_one_that_is_asked_for_must_exist(cli, tmp_path):
    assert len(cli("files", "TOY", "--out", tmp_path / "all", "--json").json()) == 5
    assert ",99.5," in (tmp_path / "all" / f"TOY_{TUE}_levels.csv").read_text()
    assert len(cli("files", "TOY", "--date", MON, "--out", tmp_path, "--json").json()) == 4
    missing = cli("files", "TOY", "--date", MON, "--file", "opening_weights", "--out", tmp_path)
    assert (missing.exit_code, missing.stdout) == (2, "")
    blocked = cli("files", "TOY", "--out", tmp_path / f"TOY_{MON}_levels.csv")
    assert (blocked.exit_code, "cannot write to" in blocked.stderr) == (2, True)


def test_bad_arguments_exit_2_with_their_cause(cli):
    for arguments, cause in {
        ("levels", "NONE"): "no index 'NONE' has been launched",
        ("history", "ONE", "--from", "soon"): "not a date",
        ("proforma", "TWO"): "no announced review pending",
        ("announcements", "--follow", "--to", TUE): "has no end",
        ("files", "NONE"): "family 'NONE'",
    }.items():
        result = cli(*arguments)
        assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr
