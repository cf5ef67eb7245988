"""Seeing a sweep.

| Module                 | Job                                                              |
|------------------------|------------------------------------------------------------------|
| `saved`, `matching`    | read the folder, and find each curve and cell in every set       |
| `choice`               | decides which picture suits an item                              |
| `overlays`, `tables`   | make that picture, with `colouring` and `labels`                 |
| `chart`                | the picture as plain data                                        |
| `svg`, `page`          | draw it for `index.html`                                         |
| `figure`               | draws it with matplotlib, for `plot_sweep`                       |

The page does without matplotlib, which would take longer to draw it than a small sweep to run.
"""
