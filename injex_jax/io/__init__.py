"""Users' files and objects in, and answers out."""
