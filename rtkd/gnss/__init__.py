"""Orbits, clocks, atmosphere, frames, geoid and single-point position. Private."""
