"""The records that drivers, engine and outputs share. Import them from their modules."""
