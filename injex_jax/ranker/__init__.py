"""The blend: a small network that rescores a shortlist from embeddings, rules and the graph."""
