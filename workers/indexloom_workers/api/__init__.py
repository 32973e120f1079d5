"""The runs API, by which operators start, watch, approve and cancel runs."""
