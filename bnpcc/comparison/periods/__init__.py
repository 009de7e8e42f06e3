"""How the graph differs between periods of one history."""
