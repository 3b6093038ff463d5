"""Questions in labels to answers with evidence, for one trained model."""
