"""Tables of any format as rows, and which column plays which role."""
