"""The dissemination service: the record of everything published, and its readers."""
