"""The study file, answers as vectors, and tables of answers."""
