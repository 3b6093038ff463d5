"""Settings, the pmapped step and the loop that drives it."""
