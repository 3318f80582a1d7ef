"""The study file, and answers as rows."""
