"""The command line: the only package that knows flags or prints results."""
