"""The general model of fringes, fitted to many frames at once.

A frame is a still part plus a periodic waveform on a smooth phase map. The two separate as far as
the fringes have moved, and the fit's covariance says how far that is.

splines.py    the smooth functions
ridge.py      a first phase map, from one profile
start.py      first guesses for several frames
fringes.py    the model and its derivatives
priors.py     how large the noise, the pixels' own part and the frames' own terms are
equations.py  the normal equations, and which of their unknowns the data need
fit.py        Gauss-Newton steps through all of that
"""
