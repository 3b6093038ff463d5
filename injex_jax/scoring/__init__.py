"""Scores and probabilities of facts, over ids. Nothing here knows of runs or labels."""
