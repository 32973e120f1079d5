"""gRPC for every process: the server, channels, status codes, tokens and TLS."""
