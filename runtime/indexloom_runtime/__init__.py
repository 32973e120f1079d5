"""What every server process stands on: settings, clock, gRPC serving, SQL, Redis and logs."""
