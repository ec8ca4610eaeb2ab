"""The general model of fringes, fitted to many frames at once.

A frame is a still part plus a periodic waveform on a smooth phase map. The two separate as far as
the fringes have moved, and the fit's covariance says how far that is.

splines.py    the smooth functions
ridge.py      a first phase map, from one profile
start.py      first guesses for several frames
guess.py      such a guess, as the model's first coefficients
fringes.py    the model and its derivatives
priors.py     how large the noise, the pixels' own part and the frames' own terms are
families.py   how many splines and harmonics a step may use
equations.py  the normal equations, and which of their unknowns the data need
fit.py        Gauss-Newton steps through all of that
errors.py     how well the result is known
"""
