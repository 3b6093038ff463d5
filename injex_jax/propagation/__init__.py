"""A small network that learns which paths lead from a query's entity to its answers."""
