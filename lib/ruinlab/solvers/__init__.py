"""Numerical methods, one to a file or folder.

Each has `solve(process, request)`, which yields ever better answers, or raises `Unsolved` with
the reason why it does not apply. `questions.table` says which of them takes what.
"""
