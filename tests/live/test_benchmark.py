"""The live benchmark still runs, and its levels are right."""

import pytest


@pytest.mark.slow
def test_the_live_benchmark_runs_at_a_tiny_size():
    from bench.live import tiny

    figures = tiny()
    assert (figures["live_indexes"], figures["wrong_levels"]) == (200, 0)
    assert figures["levels_checked"] > 0
    assert figures["shipped_latency_p99_ms"] > 0
