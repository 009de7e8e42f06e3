"""Writing files whole, and the model file: its envelope, its values and its opening."""
