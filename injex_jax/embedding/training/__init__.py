"""The config, the pmapped train step and the loop that drives it."""
