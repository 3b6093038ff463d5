"""Each query's shortlist of candidates, and the named features that describe them."""
