"""Learning to rank: the networks that rescore a shortlist, for the blend and for few-shot relations."""
