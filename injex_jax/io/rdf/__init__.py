"""RDF's syntaxes, and what its statements mean."""
