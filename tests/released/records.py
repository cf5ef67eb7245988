"""The files that hold what the release answered.

A line that starts in the first column makes an object m. Each line under it has, after tabs: a
question, its outcome, the milliseconds that it took, the values, and their errors. The outcomes:

    answers     with values only
    warns       with values and errors
    estimates   a simulated value and its standard error
    refuses     a fair question, with the type of the exception in place of values
    rejects     bad input, likewise
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

FOLDER = Path(__file__).parent
ANSWERS = FOLDER / "answers.txt"
PICKLES = FOLDER / "pickles.zip"
PICKLED_ANSWERS = FOLDER / "pickles.txt"
SIGNATURES = FOLDER / "signatures.txt"


class Record(NamedTuple):
    model: str
    question: str
    outcome: str
    milliseconds: str
    values: str
    errors: str = ""


def to_text(values, digits):
    return " ".join(f"{value:.{digits}g}" for value in values)


def to_numbers(text):
    return np.array([complex(word) if "j" in word else float(word) for word in text.split()])


def write(path, records):
    """Write each record as it comes, so that an interrupted run keeps what it has."""
    model = None
    with path.open("w", encoding="utf-8", buffering=1) as file:
        for record in filter(None, records):
            if record.model != model:
                model = record.model
                print(model, file=file)
            print("\t".join(["", *record[1:]]).rstrip(), file=file)


def read(path):
    records = []
    for line in path.read_text(encoding="utf-8").splitlines():
        if not line.startswith("\t"):
            model = line
        else:
            records.append(Record(model, *line.split("\t")[1:]))
    return records
