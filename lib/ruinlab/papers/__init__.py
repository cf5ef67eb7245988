"""Each paper's own method, where it is too long for a notebook cell."""
