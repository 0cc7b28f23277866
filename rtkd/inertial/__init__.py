"""Strapdown navigation, alignment and the inertial error model. Private."""
