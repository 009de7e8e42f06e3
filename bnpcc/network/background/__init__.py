"""The background: one Student-t copula of the network's noises, for all the faint links."""
