"""Finding rules in facts, with exact counts."""
