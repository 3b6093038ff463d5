"""The parts of `python -m experiments.benchmark`. Each returns its figures by name."""
