"""Finds the drivers, and runs them over byte streams and files. Private."""
