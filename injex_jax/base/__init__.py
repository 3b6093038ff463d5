"""What every other package uses: errors, the console, safe writes, tables and host threads."""
