"""A linear structural model of returns, whose arrows the shape of the shocks identifies."""
