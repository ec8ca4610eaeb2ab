"""From pixels to shifts: the template, the three estimators and their kernels."""
