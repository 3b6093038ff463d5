"""A run: what it holds, its folder, and the stages that make it."""
