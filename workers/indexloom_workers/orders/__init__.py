"""A chain's first step: check an order against where its indexes stand, and fix its inputs."""
