"""Graphs: facts as integer arrays, their labels, and where they come from."""
