"""One spelling for each ticker, and no one spelling for two securities."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from indexloom.symbols import issue_key, likeness, normalise_symbol

SPELLINGS = {
    "T^C": ("TpC", "T$C", "t^c"),
    "TPC": ("tpc", "Tpc", " TPC "),
    "BC^": ("BCp", "BC$", "BC-"),
    "BAC^L.CL": ("BACpL.CL", "BACpL/CL"),
    "BMY.R": ("BMYr", "BMY/R"),
    "GE.WI": ("GEw", "GE WI"),
    "AIG.WS": ("AIGws", "AIG/WS"),
    "AAC.U": ("AACu",),
    "BRK.B": ("BRKb", "brk-b", "Brk.b"),
    "AWI": ("Awi", "awi"),
    "MU": ("Mu",),
    "BP": ("BP.", "BP/"),
}


@pytest.mark.parametrize("ours", SPELLINGS)
def test_lower_case_marks_another_issue_only_after_a_root_in_capitals(ours):
    assert {normalise_symbol(spelling) for spelling in SPELLINGS[ours]} == {ours}


@given(st.text("ABCPTpw$^-./ +=", min_size=1, max_size=8))
def test_a_stored_symbol_keeps_its_meaning(text):
    dotted = re.sub(r"[-/.\s]+", ".", text.strip().upper()).rstrip(".")
    first_release = re.sub(r"(?<=[A-Z])\$(?=[A-Z]?$)", "^", dotted)
    for stored in (first_release, normalise_symbol(text)):
        assert normalise_symbol(stored) == stored


def test_vendors_spellings_share_a_key_with_each_other_and_never_with_a_common():
    preferred = ["BAC-PL", "BAC.PR.L", "BAC PRL", "BACpL", "BAC^L"]
    assert {issue_key(normalise_symbol(each)) for each in preferred} == {"BAC^L"}
    others = ["BAC", "BACPL", "BAC^L", "BAC.WS", "BACWS", "BAC.UN", "BACU", "BAC.L", "BACL"]
    assert len(set(map(likeness, others))) == len(others)
    assert likeness("BRKB") == likeness("BRK.B.US.EQUITY")
