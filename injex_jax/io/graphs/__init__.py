"""Formats and objects that hold a whole graph: its nodes beside its edges."""
