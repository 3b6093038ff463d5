"""Chain rules: the type, file formats, mining and grounding."""
