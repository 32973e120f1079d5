"""The `indexloom` command, the embedded stack and the demo."""
