"""Answers in the formats that graphs are kept in."""
