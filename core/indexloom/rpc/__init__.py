"""Calling the services: channels, TLS, statuses and paging, on grpcio and protobuf alone."""
