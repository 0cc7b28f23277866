"""One module per command. Private."""
