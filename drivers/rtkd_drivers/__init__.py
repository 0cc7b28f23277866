"""Receiver and file formats: bytes in, `rtkd.model` records out. Private."""
