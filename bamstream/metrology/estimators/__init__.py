"""ML, CT and MC: the shift of a frame, against the template or against the other channel."""
