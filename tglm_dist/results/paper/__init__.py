"""What goes into a paper: the tidy table, tables side by side, the forest plot and the methods."""
