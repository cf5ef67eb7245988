"""Absolute ruin and dividends: the general solver beside the closed forms in mpmath."""

import time

import numpy as np
from harness import Row, measure, pair

import ruinlab as rl
from ruinlab.papers.mourdoukoutas import ExponentialClaims

# Premium, rate, debit rate and discount, with claims of mean 1/3.
CASES = {
    "debit rate 0.8": (2, 4, 0.8, 0.1),
    "debit rate 10": (2, 4, 10, 0.1),
    "debit rate 0.001": (2, 4, 0.001, 0),
    "rate 100, debit rate 0.03": (50, 100, 0.03, 0),
    "whole (rate + discount)/debit rate": (2, 4, 0.5, 0.5),
}


SPARSE = 50  # mpmath's cost grows with the points, so it is timed on one in so many


def compare(name, solver, formula, u):
    point, curve = pair(lambda: solver(1.0), lambda: solver(u))
    exact = measure(lambda: formula(u[::SPARSE]), 1, memory=False, clock=time.process_time)
    error = abs(curve.value[::SPARSE] / exact.value - 1).max()
    note = f"mpmath takes {SPARSE * exact.seconds / curve.seconds:.3g} times as long"
    ratio = curve.seconds / point.seconds
    return Row(f"{name}: 1,000 points over one", ratio, None, 3, error, curve.memory, note)


def case(name, premium, rate, debit_rate, discount):
    given = {"premium": premium, "rate": rate, "debit_rate": debit_rate}
    u = np.linspace(-min(0.9 * premium / debit_rate, 5), 10, 1000)

    def model(**barrier):
        """A fresh one, which remembers nothing from earlier questions."""
        return rl.DebitInterest(**given, claims=rl.Exponential(3), **barrier)

    paper = ExponentialClaims(**given, claim_decay=3, discount=discount)
    yield compare(
        f"absolute ruin, {name}",
        lambda u: model().gerber_shiu(u, discount=discount, tol=1e-8),
        paper.ruin_transform if discount else paper.ruin_probability,
        u,
    )
    dividends = ExponentialClaims(**given, claim_decay=3, discount=discount or 0.05).dividends
    yield compare(
        f"dividends, {name}",
        lambda u: model(barrier=10).dividend_moment(u, discount or 0.05, tol=1e-8),
        lambda u: dividends(u, 10),
        u,
    )


def rows():
    for name, parameters in CASES.items():
        yield from case(name, *parameters)
