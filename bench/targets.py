"""What each figure of the full-size benchmark should reach."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    limit: float
    is_floor: bool = False

    def is_met(self, measured: float) -> bool:
        return measured >= self.limit if self.is_floor else measured <= self.limit

    def __str__(self) -> str:
        return f"{'at least' if self.is_floor else 'at most'} {self.limit:,g}"


TARGETS = {
    "live_indexes": Target(50_000, is_floor=True),
    "ticks_per_second": Target(500_000, is_floor=True),
    "missed_frames": Target(0),
    "wrong_levels": Target(0),
    "latency_p99_ms": Target(100),
    "shipped_missed_frames": Target(0),
    "shipped_latency_p99_ms": Target(50),
    "compute_vs_scipy": Target(1.5),
    "calculation_memory_mb": Target(1000),
    "open_chain_seconds": Target(120),
    "close_chain_seconds": Target(120),
    "rebalance_chain_seconds": Target(5),
    "backtest_vs_vectorbt": Target(10, is_floor=True),
    "vectorbt_largest_difference": Target(1e-12),
    "backtest_with_actions_seconds": Target(0.5),
    "many_files_vs_one": Target(2),
    **{
        f"ten_times_{size}_{cost}": Target(12)
        for size in ("securities", "sessions", "indexes")
        for cost in ("time", "memory")
    },
}
