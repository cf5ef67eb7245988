"""Volterra equations by collocation: a polynomial on one panel after another (Brunner, 2004).

Panels grow wherever the solution is smooth, and nothing positive is subtracted. So a level in the
millions or a value of 1e-200 costs little more than any other, and is as accurate. One `kernel`
serves the renewal equation of a walk and the equation of a premium that depends on the level.
"""
