"""The commands of whoever answers."""
