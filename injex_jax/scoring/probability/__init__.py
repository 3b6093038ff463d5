"""The probability of a fact: a binary classifier over both of its ends, and its calibration."""
