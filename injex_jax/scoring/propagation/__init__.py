"""A message-passing network that learns which paths lead from a query's entity to its answers."""
