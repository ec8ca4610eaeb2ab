"""Whether a frame can be trusted: χ² (eq. 8), masked pixels, and changes with their cause."""
