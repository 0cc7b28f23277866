"""Byte transports. Private."""
