"""Orders and rows that come too early, or that the index has overtaken."""

from datetime import date

import polars as pl
import pytest

from indexloom.inputs.tables import Tables
from indexloom.v1.life_event_pb2 import VOIDED_STEP_CLOSE
from tests.support import trio
from tests.support.operations import eastern, state

DAY = date(2024, 3, 1)
BY_PRICE = trio.BOOK.replace('"equal"', '"price"')


def test_a_launch_before_its_days_bell_is_held(ops):
    ops.platform.clock.set(eastern(trio.LAUNCH, 15, 59))
    held = ops.run("launch", day=trio.LAUNCH)
    assert (state(held), [each.finding.rule for each in held.breaches]) == ("held", ["before_bell"])
    assert ops.standing() is None
    ops.reject(held)
    ops.platform.clock.set(eastern(trio.LAUNCH, 16))
    assert state(ops.retry(held)) == "succeeded"


@pytest.mark.slow
def test_an_approver_is_told_of_an_order_that_the_index_has_overtaken(ops):
    ops.launch(through=DAY)
    void = ops.run("void", reason="Wrong prices", void_from=VOIDED_STEP_CLOSE)
    retirement = ops.run("retirement", reason="Unused")
    amendment = ops.run("amendment", day="2024-03-04", reason="By price", rule_book=BY_PRICE)
    runs = (void, retirement, amendment)
    assert [(state(run), ops.runs.second_look(run).obstacle) for run in runs] == [("held", "")] * 3

    ops.run("open")
    for run in runs:
        assert "2024-03-04" in ops.runs.second_look(run).obstacle
    assert "THE RUN WOULD FAIL" in ops.platform.cli("runs", "show", void.id).stdout
    ops.add_book(trio.BOOK.replace("[3]", "[3, 9]"))
    assert "rule book of TRIO has changed" in ops.runs.second_look(amendment).obstacle


@pytest.mark.slow
def test_an_override_loaded_after_its_step_is_stored_with_a_warning(ops):
    def warnings(day, **cells):
        row = {"date": day, "index": "trio", "type": "remove", "symbol": "CCC", **cells}
        rows = pl.DataFrame([row | {"author": "committee", "reason": "Halted"}])
        return list(ops.reference.load(Tables(overrides=rows), validate_only=True).warnings)

    assert warnings(DAY) == []
    ops.launch(through=DAY)
    (late,) = warnings(DAY)
    assert "remove CCC of 2024-03-01 bears on a step that TRIO has already taken" in late
    assert warnings(date(2024, 3, 4)) == []
    assert len(warnings(date(2024, 3, 4), price=0.0)) == 1  # it replaces Friday's close


@pytest.mark.slow
def test_a_replacement_names_the_index_that_it_would_end(ops, tmp_path):
    def book(*symbols):
        listed = ", ".join(f'{{ symbol = "{symbol}" }}' for symbol in symbols)
        return f"indexes = [{listed}]" + BY_PRICE

    ops.add_book(book("TRIO", "TWIN").replace('"price"', '"equal"'))
    ops.launch(through=DAY)
    (file := tmp_path / "trio.toml").write_text(book("TRIO"))
    tried = ops.platform.cli("rulebooks", "add", file, "--replace", "--reason", "x", "--dry-run")
    assert "leaves out TWIN" in tried.stderr
    assert ("old rules" in tried.stdout, "published" in tried.stdout) == (True, False)
