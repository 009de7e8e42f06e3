"""Tables of positions, as brokers export them and as people type them."""
