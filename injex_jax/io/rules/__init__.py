"""Rule files and rule text, in and out."""
