"""A simulated Basic Angle Monitor, written apart from the processor's maths."""
