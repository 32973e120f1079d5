"""Celery chains that decide when things happen, and their run records."""
