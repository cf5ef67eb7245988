"""The matrix method, for phase-type claims (Asmussen and Albrecher, 2010, chapter IX).

Stretch each claim out into a fall at unit speed through its phases. The phase at each new depth is
then a Markov chain with a generator D, and the answer is ladder @ expm(D u) @ v, where `ladder` is
the phase at the first descent and v the mean penalty from each phase. The ladder solves a Riccati
equation. No roots are used, so repeated or complex ones do not matter, and the only error is
rounding, which the estimate follows through each ladder height on the way down.
"""
