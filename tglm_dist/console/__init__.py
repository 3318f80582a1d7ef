"""`tglm console`: the researcher's pages, served on this machine alone."""
