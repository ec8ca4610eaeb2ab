"""Holding a channel's template against a sample of its frames: what keeps `ok` a promise.

refit.py     the sample, measured against one template as it is now
audit.py     what the residuals say of the error
renewal.py   a new template, from a fit of the general model to the sample
decision.py  which template goes on, and the verdict on it
count.py     whole periods, from an envelope that moves with the fringes
"""
