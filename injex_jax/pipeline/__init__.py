"""The stages that make and change a run. Each takes a record and returns one."""
