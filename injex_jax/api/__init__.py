"""The Python calls, which wire the other packages together."""
