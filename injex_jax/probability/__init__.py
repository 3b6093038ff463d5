"""How likely a fact is: features from both of its ends, and the models that are fitted on them."""
