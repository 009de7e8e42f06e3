"""Questions to a network, answered with their numerical errors."""
