"""Casting rays at triangles and at copies of them, and the laser pulses that are built on that."""
