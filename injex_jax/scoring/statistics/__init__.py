"""Statistics of the training facts that features and proposals read."""
