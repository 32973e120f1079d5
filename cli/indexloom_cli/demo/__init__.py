"""The demonstration: an embedded stack, a simulated market, and a tour of both."""
