"""Holding a channel's template against a sample of its frames: what keeps `ok` a promise.

refit.py     the sample, measured against one template as it is now
audit.py     what the residuals say of the error
trial.py     those two together
renewal.py   a new template, from a fit of the general model to the sample
decision.py  which template goes on
switch.py    going on with a new one, from the same zero point
judgement.py the error to state, or why none can be
others.py    fringes that move, beside followed ones that do not
count.py     whole periods, from an envelope that moves with the fringes
"""
