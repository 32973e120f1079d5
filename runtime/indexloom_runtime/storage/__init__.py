"""SQL: the engine, the schema history and the audit trail."""
