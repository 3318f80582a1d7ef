"""The console's pages, a module for each part of a study's life."""
