"""A seeded constellation, flight, receiver and IMU. Private."""
