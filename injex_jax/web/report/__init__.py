"""The paper's figures, and the HTML page about a run."""
