"""The paper: ComplEx scores, losses, rule penalties and projections as pure functions, and their training."""
