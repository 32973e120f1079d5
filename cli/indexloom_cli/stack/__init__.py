"""The embedded stack: every process of the platform on one machine, its state in one folder."""

from indexloom_cli.stack.supervisor import Stack

__all__ = ["Stack"]
