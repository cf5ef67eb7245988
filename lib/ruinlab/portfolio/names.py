"""What the name of a column says about its content, in English and some other languages."""

import re

from ruinlab.portfolio.amounts import CODES

AMOUNT = re.compile(
    r"amount|\bamt|loss|claim|paid|payment|payout|incurred|reserve|cost|size|severity|value|damage|"
    r"indemnity|total|gross|\bnet\b|betrag|schaden|montant|sinist|co[uû]t|bel[oø][bp]|skade|bedrag|"
    rf"import[eo]|monto|valor|[$€£]|\b({CODES})\b"
)
OTHER_MONEY = re.compile(r"premium|insured|deductible|excess|limit|exposure|ratio|\brate|%")
LABEL = re.compile(
    r"\b(id|no|nr|num|ref|key|row|index|age|zip|count|day|days|month|quarter|week|lat|lon)\b|"
    r"#|number|nummer|n[°º]|code|policy|reference|phone|(claim|loss)(id|no|nr)"
)
DATE = re.compile(
    r"(?<!to.)(?<!up)dat[eoau]|fecha|year|jahr|ann[eé]e|año|\bår|\b(yr|ay|day|when|time|period)\b"
)
_PARTS = {
    "year": re.compile(r"(year|jahr|jaar|ann[eé]e|año|år|\b(anno|ano|yr|[au]y|y|yy|yyyy))\b"),
    "quarter": re.compile(r"(quarter|quartal|trimestre|\b(qtr|q))\b"),
    "month": re.compile(r"(month|monat|maand|m[åa]ned|månad|\b(mois|mese?|mon?|mth|mm?))\b"),
    "week": re.compile(r"(week|woche|semaine|\bwk)\b"),
    "day": re.compile(r"(day( of( the)? month)?|tag|dag|\b(jour|d[ií]a|giorno|dd?))\b"),
}
# A year of manufacture, a month of development and a day of the week date no claim.
_OTHER_TIME = re.compile(
    r"\bdev|\blag\b|delay|\bage\b|birth|buil[td]|\bbau|construct|model|vehicle|manufact|"
    r"week ?day|day of (the )?week|wochentag"
)


def words(name: str) -> str:
    """A name in lower case, with ClaimID, claim_id and claim.id as "claim id"."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[_.]", " ", name).lower()


def is_known(name: str) -> bool:
    """Whether `name` is one that a table of claims might give to a column."""
    return any(kind.search(words(name)) for kind in (AMOUNT, OTHER_MONEY, LABEL, DATE))


def is_other_time(name: str) -> bool:
    """Whether `name` is that of a time other than the claim's, such as "Year built"."""
    return bool(_OTHER_TIME.search(words(name)))


def date_part(name: str) -> tuple[str, str]:
    """The part of a date that `name` stands for, and its other words; both empty if none.

    Examples
    --------
    >>> date_part("AccidentMonth")
    ('month', 'accident')
    """
    found = [part for part, pattern in _PARTS.items() if pattern.search(words(name))]
    if len(found) != 1 or is_other_time(name):
        return "", ""
    return found[0], _PARTS[found[0]].sub("", words(name)).strip()
