"""What a model knows after its last row."""
