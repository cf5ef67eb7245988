"""Excess-of-loss reinsurance: the insurer pays each claim up to a retention."""

import math
from typing import Any

from ruinlab import arguments
from ruinlab.laws import Law, Limited, as_law
from ruinlab.laws.discrete import Points
from ruinlab.models import CompoundPoisson

NEVER = 1e-200  # a retention that claims pass this rarely changes nothing

Capped = Limited  # the name under which stored models know it


def retained(claims: Any, retention: float) -> Law:
    """The law of min(claim, retention).

    Parameters
    ----------
    claims : Law, SciPy law or text
    retention : float
        Positive, or inf.

    Returns
    -------
    Law
        `claims` itself if they never pass the retention.
    """
    gross = as_law(claims, "claims")
    retention = arguments.positive("retention", retention, infinite=True)
    if retention == math.inf or gross.sf(retention) < NEVER:
        return gross
    net = Limited(gross, retention)
    return net if net.has_density else Points(*net.atoms)


def gross_premium(rate: float, claims: Law, loading: float) -> float:
    """λ (1 + loading) E X, which is infinite if the mean is."""
    if arguments.number("loading", loading) <= -1:
        raise ValueError(f"loading must be above -1, not {loading}")
    return rate * (1 + loading) * claims.mean()


def reinsurance_premium(rate: float, claims: Law, retention: float, loading: float) -> float:
    """λ (1 + loading) E max(X − retention, 0)."""
    loading = arguments.non_negative("reinsurance_loading", loading)
    if arguments.positive("retention", retention, infinite=True) == math.inf:
        return 0.0
    return rate * (1 + loading) * float(claims.stop_loss(retention))


def account(rate: float, claims: Law, net_premium: float, retention: float) -> CompoundPoisson:
    """The model with this premium net of reinsurance, or an error that says why there is none."""
    if not math.isfinite(net_premium):
        raise ValueError(
            f"claims have an infinite mean under {claims!r:.100}, so no premium covers them: "
            "set claims to another law, or set limit"
        )
    if net_premium <= 0:
        raise ValueError(
            f"reinsurance above a retention of {retention:g} costs the whole premium: "
            "raise retention or lower reinsurance_loading"
        )
    return CompoundPoisson(premium=net_premium, rate=rate, claims=retained(claims, retention))


def net_model(
    rate: float,
    claims: Any,
    loading: float,
    retention: float = math.inf,
    reinsurance_loading: float = 0.0,
) -> CompoundPoisson:
    """The insurer's own account: the retained claims, and the premium less the reinsurer's.

    The premium is λ (1 + loading) E X − λ (1 + reinsurance_loading) E max(X − retention, 0).

    Parameters
    ----------
    rate : float
        Claims a year, λ.
    claims : Law, SciPy law or text
        The law of a claim X before reinsurance.
    loading, reinsurance_loading : float
        What the insurer and the reinsurer add to the claims that they expect to pay.
    retention : float
        The most that the insurer pays on one claim.

    Returns
    -------
    CompoundPoisson
    """
    rate = arguments.positive("rate", rate)
    gross = as_law(claims, "claims")
    ceded = reinsurance_premium(rate, gross, retention, reinsurance_loading)
    return account(rate, gross, gross_premium(rate, gross, loading) - ceded, retention)
