"""Records in, solutions out: no I/O, no clock, no task. Private."""
