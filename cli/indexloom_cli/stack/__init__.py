"""The embedded stack: every process of the platform on one machine, its state in one folder."""

from indexloom_cli.stack.processes import interrupt_on_signals
from indexloom_cli.stack.supervisor import Stack

__all__ = ["Stack", "interrupt_on_signals"]
