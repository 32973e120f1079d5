"""A seeded, made-up equity market for demonstrations, tests and benchmarks."""

from indexloom.simulation.history import simulate_market
from indexloom.simulation.ticks import TickSimulator

__all__ = ["TickSimulator", "simulate_market"]
