"""Serving gRPC: the server, who may call what, the audit trail and health."""
