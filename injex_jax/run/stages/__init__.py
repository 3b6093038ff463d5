"""The stages that make, extend and audit a run. Answering imports none of them."""
