"""The AR-GARCH filter, the distributions of its innovations, and their diagnostics."""
