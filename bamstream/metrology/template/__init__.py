"""The model of the fringes: its first fit, its update (eq. 1) and its variance (eq. 2)."""
