"""Questions in labels to answers with a probability and evidence."""
