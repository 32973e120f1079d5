"""The operators' web console. It keeps nothing, and knows only what the gRPC API tells it."""
