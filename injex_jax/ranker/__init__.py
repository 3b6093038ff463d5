"""Rankers: small networks that rescore a shortlist from embeddings, rules and the graph."""
