"""`indexloom load`, `versions` and `status` against running services."""

import json

import pytest


@pytest.fixture
def cli(services):
    return services.start("reference").cli


def folder(path, rows):
    path.mkdir()
    (path / "prices.csv").write_text(f"date,symbol,close\n{rows}\n")
    return path


def test_a_folder_is_loaded_corrected_and_retracted(cli, services, tmp_path):
    first = folder(tmp_path / "first", "2024-03-04,A,10\n2024-03-04,B,20")
    fixed = folder(tmp_path / "fixed", "2024-03-04,A,11")
    assert "A dry run" in cli("load", first, "--dry-run").stdout
    assert "Stored as input version 2" in cli("load", first).stdout
    assert cli("load", first, "--json").json()["stored"] is False

    refused = cli("load", fixed)
    assert (refused.exit_code, "stored close 10.0; sent close 11.0" in refused.stderr) == (2, True)
    assert cli("load", fixed, "--correct", "--reason", "typo").exit_code == 0
    assert cli("load", "--retract", fixed, "--reason", "no trade").exit_code == 0

    assert services.resources.reference.tables().prices["symbol"].to_list() == ["B"]
    assert [(v["version"], v["author"], v["reason"]) for v in cli("versions", "--json").json()] == [
        (4, "operator-a", "no trade"),
        (3, "operator-a", "typo"),
        (2, "operator-a", ""),
        (1, "indexloom", "shipped rule books"),
    ]


def test_a_likely_fault_is_stored_with_a_warning(cli, tmp_path):
    rows = "2024-03-04,A,100\n2024-03-05,A,101\n2024-03-06,A,25.1\n2024-03-07,A,25.2"
    result = cli("load", folder(tmp_path / "data", rows), "--json")
    assert (result.json()["stored"], "split" in result.stderr) == (True, True)


def test_one_days_prices_are_compared_with_the_stored_days_before(cli, tmp_path):
    history = "2024-03-04,A,100\n2024-03-05,A,101\n2024-03-04,B,90\n2024-03-05,B,30"
    assert "B: the close jumps" in cli("load", folder(tmp_path / "history", history)).stderr
    evening = folder(tmp_path / "evening", history + "\n2024-03-06,A,25.1\n2024-03-06,B,31")
    warned = cli("load", evening).stderr
    assert ("2024-03-06 A: the close jumps" in warned, "B: " in warned) == (True, False)
    assert cli("load", evening).stderr == ""

    everything = cli("check", "--stored", "--json").json()["warnings"]
    assert sorted((each["date"], each["symbol"]) for each in everything) == [
        ("2024-03-05", "B"),
        ("2024-03-06", "A"),
    ]
    for words in ([], [evening, "--stored"]):
        refused = cli("check", *words)
        assert (refused.exit_code, "name either" in refused.stderr) == (2, True)


def test_a_stack_without_data_has_no_warnings(cli):
    assert cli("check", "--stored", "--json").json() == {"tables": [], "warnings": []}


def test_bad_input_and_the_wrong_role_exit_2_and_store_nothing(cli, services, tmp_path):
    good, bad = (
        folder(tmp_path / "good", "2024-03-04,A,1"),
        folder(tmp_path / "b", "2024-03-04,A,-1"),
    )
    (tmp_path / "shares.csv").write_text("date,symbol,shares\n2024-03-04,A,5\n")
    for result, fault in [
        (cli("load", tmp_path), "has no prices table"),
        (cli("load", bad), "not a positive number"),
        (cli("load", tmp_path / "absent"), "absent"),
        (cli("load"), "name a data folder"),
        (cli("load", good, user="subscriber"), "needs the role operator"),
    ]:
        assert (result.exit_code, fault in result.stderr) == (2, True), result.stderr
    assert services.resources.reference.version() == 1


def test_without_a_stack_the_error_says_how_to_start_one(cli, tmp_path):
    result = cli("load", folder(tmp_path / "data", "2024-03-04,A,1"), "--home", tmp_path / "none")
    assert (result.exit_code, "indexloom up" in result.stderr) == (2, True)
    assert not (tmp_path / "none").exists()


def test_status_names_what_is_down(cli):
    result = cli("status", "--json")
    report = json.loads(result.stdout)
    states = {part["name"]: part["state"] for part in report["parts"]}
    assert (result.exit_code, report["healthy"], report["input_version"]) == (1, False, 1)
    assert (states["reference"], states["runs"]) == ("serving", "unreachable")


def test_the_stored_books_one_calendar_settles_the_dates(services, tmp_path, monkeypatch):
    monkeypatch.setenv("INDEXLOOM_SHIPPED_RULEBOOKS", "false")
    cli = services.start("reference").cli
    (tmp_path / "tokyo.toml").write_text('family = "T"\ncalendar = "XTKS"\n')
    assert cli("rulebooks", "add", tmp_path / "tokyo.toml").exit_code == 0
    assert cli("load", folder(tmp_path / "data", "2024-03-04T15:00:00Z,A,10")).exit_code == 0
    assert str(services.resources.reference.tables().prices["date"][0]) == "2024-03-05"
