"""The benchmark still runs, and its levels are right. Its times are not judged here."""

import json
import subprocess
import sys

import pytest

from bench.targets import TARGETS
from tests.support.sources import ROOT


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_benchmark_runs_at_a_tiny_size():
    command = [sys.executable, "-m", "bench", "--tiny"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout.splitlines()[-1])
    assert set(TARGETS) - set(figures) == {"backtest_vs_vectorbt", "vectorbt_largest_difference"}
    assert (figures["live_indexes"], figures["wrong_levels"]) == (200, 0)
    assert figures["levels_checked"] > 0
    assert figures["shipped_latency_p99_ms"] > 0
