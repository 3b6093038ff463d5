"""The one layer that turns users' files into lines and cells."""
