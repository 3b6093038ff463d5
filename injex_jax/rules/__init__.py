"""Rules: their types, file formats, mining and grounding."""
