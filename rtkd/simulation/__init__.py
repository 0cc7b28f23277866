"""A seeded world for tests, benchmarks and the demo. Private.

Times named `_s` count from the scenario's start. Orbits, frames, gravity and atmosphere are
written apart from the engine's, so that a mistake in either shows.
"""
