"""One file a question. Each turns its question into readings of the measure of ruin.

`measure` answers what is plain, and sends the rest through the `table` to the solvers.
"""
