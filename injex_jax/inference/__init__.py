"""Ranks, scorers and answers from a trained model."""
