"""Relations with few or no facts, and growing a trained model."""
