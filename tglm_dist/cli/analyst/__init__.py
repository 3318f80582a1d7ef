"""The commands of whoever designs a study and tries it out."""
