"""Lets `python -m indexloom_cli` stand for the `indexloom` command."""

from indexloom_cli.main import main

main()
