import json
from datetime import datetime

import pytest

from indexloom.v1.publication_pb2 import PublishSessionsRequest
from indexloom.v1.publication_pb2_grpc import PublicationServiceStub
from indexloom_runtime.clock import EASTERN
from indexloom_services.calculation.record.draft import Draft
from indexloom_services.calculation.record.store import Ledger
from tests.support.calculation import jan, price, value

OLD = "AAA BBB CCC"


def correct(driver, words):
    return driver.services.cli("correct", *words.split(), "--reason", "Vendor error")


def test_correct_stores_the_row_and_previews_what_would_change(driver):
    driver.run(4), driver.launch("TWO")
    published = driver.levels()
    done = correct(driver, "price ccc --date 2024-01-03 --close 21 --json").json()
    assert (done["before"]["close"], done["after"]["close"]) == (price("CCC", 3), 21)
    [restatement] = done["restatements"]
    assert (restatement["index"], restatement["first_day"]) == ("TOP", "2024-01-03")
    assert restatement["differences"][0]["level_after"] == pytest.approx(
        100 * (value("AAA BBB", 3) + 300 * 21) / value(OLD, 2)
    )
    assert driver.levels() == published

    text = correct(driver, "count BBB --date 2023-12-29 --shares 410").stdout
    assert "indexloom restate TOP --from 2024-01-02" in text


@pytest.mark.slow
def test_an_action_is_added_amended_moved_and_removed(driver):
    def actions_after(words):
        result = correct(driver, f"action AAA {words} --no-preview")
        assert result.exit_code == 0, result.stderr
        return (
            driver.reference.tables(names=["actions"]).actions["ex_date", "ratio", "price"].rows()
        )

    assert actions_after("rights --date 2024-01-04 --ratio 0.5 --price 30") == [(jan(4), 0.5, 30)]
    assert actions_after("rights --date 2024-01-04 --price 31") == [(jan(4), 0.5, 31)]
    assert actions_after("rights --date 2024-01-04 --move-to 2024-01-05") == [(jan(5), 0.5, 31)]
    assert actions_after("rights --date 2024-01-05 --remove") == []

    version = driver.reference.version()
    refusals = {
        "action AAA rights --date 2024-01-05 --remove": "there is no row",
        "action AAA dividend --date 2024-01-05 --amount 400": "400",
        "action AAA dividend --date 2024-01-05 --amount 0": "give --remove",
        "price AAA --date 0001-01-01 --close 41": "is not a date",
        "price AAA --date 2024-01-05 --close -1": "positive",
        "price AAA --date 2024-01-05 --close nan": "must be a number",
        "price AAA --date 2024-01-05": "give the right value",
        "price AAAA --date 2024-01-05 --close 41": "no security 'AAAA'",
        "price AAA --date 2024-01-06 --close 41": "not a session",
        "count AAA --date 5.1.2024 --shares 1": "--date must be a date",
    }
    for words, complaint in refusals.items():
        result = correct(driver, words)
        assert (result.exit_code, complaint in result.stderr) == (2, True), result.stderr
    assert driver.reference.version() == version


def test_verify_uses_the_inputs_of_the_time_and_finds_what_differs(driver, clock):
    services = driver.services.start("dissemination")
    publication = PublicationServiceStub(services.resources.channels.get("dissemination"))

    def publish(*records):
        publication.PublishSessions(PublishSessionsRequest(sessions=records))

    def differences():
        result = services.cli("verify", "SMALL", "--json")
        found = json.loads(result.stdout)["differences"]
        assert result.exit_code == bool(found)
        return [(each["index"], each["date"], each["step"]) for each in found]

    driver.run(3)
    publish(*driver.sessions())
    clock.set(datetime(2024, 1, 3, 16, 30, tzinfo=EASTERN))
    driver.load(prices={"date": jan(3), "symbol": "BBB", "close": 29.0})
    assert differences() == [], "data that came later is not what the close was computed from"

    corrected = driver.close(3, correction=True).session
    assert differences() == [(series, "2024-01-03", "published") for series in ("TOP", "TOPT")]
    publish(corrected)
    assert services.cli("verify").stdout.endswith(
        "Recomputed 5 stored records, and compared 6 published closes with them.\n"
    )

    driver.open(4)
    forged = driver.close(4, validate_only=True).session
    forged.state.versions[0].level += 1e-9
    ledger = Ledger(services.resources.database)
    draft = Draft("TOP", ledger.positions(["TOP"])["TOP"])
    draft.add_session(forged)
    ledger.commit([draft])
    publish(forged)
    assert differences() == [("TOP", "2024-01-04", "close"), ("TOP", "2024-01-04", "published")]
