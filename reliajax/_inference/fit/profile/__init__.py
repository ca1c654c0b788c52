"""The profile likelihood of a quantity.

The "drop" is the log-likelihood at the estimate less that on the profile. A bound of an interval
lies where the drop equals the "cutoff", which is half a χ² quantile. From the inside out:

    constrained.py, projection.py   one point of a profile
    follow.py                       the path of such points, outward from the estimate
    path.py                         what that loop keeps, and the ways in which it can end
    step_size.py                    how far each step goes
    restarts.py                     looking for a higher maximum at the answer
    asymptotes.py                   showing that the drop never reaches the cutoff
    intervals.py, surface.py        intervals and tests; contours of two parameters

Steps and distances are in the search coordinates, which are of order one and mostly logarithms.
The values of the thresholds in these files are empirical.
"""
