"""What the commands and the console both do. Nothing here prints or asks, and each module loads little."""
