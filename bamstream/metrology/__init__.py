"""From pixels to shifts, after Gai et al. 2013. "Eq." and "section" always refer to that paper.

eq. 1        the template T                     template/rolling.py
eq. 2        the variance V                     template/variance.py
eq. 3 to 7   maximum likelihood, ML             estimators/ml.py
eq. 8        the reduced χ²                     quality/chi2.py
section 3.2  mutual correlation, MC             estimators/mc.py
section 3.3  correlation with the template, CT  estimators/ct.py

`tracker.py` takes a frame through them. An array is `[pixels]` unless its shape is given, and a
state is written only by the module that declares it.
"""
