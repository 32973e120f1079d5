"""The live path: ticks in, frames of levels out. docs/live.md describes it."""

from indexloom_services.calculation.live.compose import compose_live

__all__ = ["compose_live"]
