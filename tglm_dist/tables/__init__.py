"""Reading files and frames as a study's rows."""
