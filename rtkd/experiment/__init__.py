"""Measurements of what inertial aiding gains. Private."""
