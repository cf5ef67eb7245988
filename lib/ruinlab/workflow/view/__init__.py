"""Seeing a sweep.

`saved` reads its folder, and `choice` decides which picture suits an item. That is a `chart`: a
description that `svg` draws for the `page`, and `figure` with matplotlib. The page does without
matplotlib, which would take longer to draw it than a small sweep takes to run.
"""
