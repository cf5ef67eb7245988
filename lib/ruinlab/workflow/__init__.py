"""What runs notebooks: the `ruinlab` command, and sweeps.

A command turns a notebook and its values into jobs. Each job runs in a kernel of its own, and
comes back as an outcome, which the command puts in its place:

    cli -> reproduce or sweep -> runner or cluster -> launcher -> kernel

| Stage            | Modules                                                                   |
|------------------|---------------------------------------------------------------------------|
| the commands     | `cli`, `reproduce` (also `run`), `refresh`, `sweep`                       |
| what to run      | `catalogue` (notebooks), `sets`, `sets_csv`, `sets_yaml` (their values)   |
| running it       | `jobs`, `runner`, `cluster` and `remote` (Dask), `launcher`, `kernel`     |
| a sweep's folder | `store` writes it, `results` reads it, and `view` draws it                |
| written pages    | `pages` (the scoreboard and the gallery), `manual` (errata and the index) |
| shared           | `provenance`, `messages`, `progress`, `disk`                              |
"""
