"""From pixels to shifts, after Gai et al. 2013. "Eq." and "section" always refer to that paper.

eq. 1        the template T                     template/rolling.py
eq. 2        the variance V                     template/variance.py
eq. 3 to 7   maximum likelihood, ML             estimators/ml.py
eq. 8        the reduced χ²                     quality/chi2.py
section 3.2  mutual correlation, MC             estimators/mc.py
section 3.3  correlation with the template, CT  estimators/ct.py

`tracker.py` takes a frame through them. Beyond the paper, `readout/` reduces raw windows,
`separation/` fits fringes of any kind, and `review/` decides what error can be stated.

An array is `[pixels]` unless its shape is given. A state is written by the module that declares it,
except that the verdict is the review's to write.
"""
