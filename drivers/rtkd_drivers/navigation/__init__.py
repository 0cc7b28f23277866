"""The satellites' navigation messages, whichever receiver or protocol carries them."""
