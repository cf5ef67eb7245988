"""A question with a known answer, and the verdict on what the library says to it."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from asking import TooSlow, ask, evaluate, time_limit
from oracles.truth import Truth

TOL = 1e-6
NEGLIGIBLE = 1e-30  # an absolute error that needs no warning
ROUNDING = 1e-10  # relative: the inputs are rounded, which no estimate of error need cover
SHARP = 1 / 3  # a value is judged if the oracle's error is within this share of the tolerance

#: What makes a test fail. A warning or a lack of time is reported, but is honest.
FAULTS = ("silently wrong", "estimate short", "refused", "crashed")


class Asked(NamedTuple):
    """The library's answer to another question, as the reference of an identity."""

    model: str
    call: str
    factor: float = 1
    index: int | slice = slice(None)


class Case(NamedTuple):
    model: str
    call: str
    reference: Callable[[], Truth | list[Truth]] | Asked
    tol: float = TOL
    may_refuse: bool = False


class Verdict(NamedTuple):
    findings: list[str]
    judged: int  # values
    seconds: float
    line: str  # reproduces the case


def question(call, tol):
    option = "" if tol == TOL else f", tol={tol:g}"
    return f"m.{call[:-1]}{option}, return_error=True)"


def compare(answer, values, errors, tol):
    """What is amiss with an answer, given reference values with their own errors."""
    missed = np.abs(answer.value - values) - errors - ROUNDING * np.abs(values)
    findings = ["warned"] if answer.warned else []
    if not answer.warned and not (missed <= np.maximum(tol * np.abs(values), NEGLIGIBLE)).all():
        findings.append("silently wrong")
    if not (missed <= answer.error + NEGLIGIBLE).all():
        findings.append("estimate short")
    return findings


def _reference(case, limit):
    if not isinstance(case.reference, Asked):
        return np.reshape(case.reference(), (-1, 2)).T
    model, call, factor, index = case.reference
    with time_limit(limit):
        answer = ask(question(call, case.tol), evaluate(model))
    return np.ravel(factor * answer.value[index]), np.ravel(factor * answer.error[index])


def judge(case, limit=None):
    """Ask the library, for at most `limit` seconds of processor time, and then the reference."""
    line = f"m = {case.model}; {question(case.call, case.tol)}"
    if isinstance(case.reference, Asked):
        model, call, factor, _ = case.reference
        line += f"  # against {factor:g} times {model}.{call}"
    start = time.process_time()
    seconds = None
    try:
        with time_limit(limit):
            answer = ask(question(case.call, case.tol), evaluate(case.model))
        seconds = time.process_time() - start
        values, errors = _reference(case, limit)
    except TooSlow:
        return Verdict(["unfinished"], 0, seconds or time.process_time() - start, line)
    except Exception as error:
        if seconds is not None and not isinstance(case.reference, Asked):
            error.add_note(f"in the oracle for {line}")
            raise
        findings = ["crashed"]
        if isinstance(error, ValueError):
            findings = [] if case.may_refuse else ["refused"]
        return Verdict(findings, 0, seconds or 0, f"{line}  # {error!r}")

    findings = compare(answer, values, errors, case.tol)
    judged = np.count_nonzero(errors <= np.maximum(SHARP * case.tol * np.abs(values), NEGLIGIBLE))
    line += f"  # got {_show(answer.value, answer.error)}, want {_show(values, errors)}"
    return Verdict(findings, int(judged), seconds, line)


def _show(values, errors):
    return " ".join(f"{x:.10g}±{error:.0e}" for x, error in zip(values, errors, strict=True))
