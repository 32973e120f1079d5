"""The gRPC services, and the runtime they share."""
