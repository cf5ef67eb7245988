"""How models and laws look in a notebook."""

from collections.abc import Mapping
from html import escape

LEFT = 'style="text-align: left"'


def card(title: str, subtitle: str, rows: Mapping[str, str]) -> str:
    """A small HTML table under a heading. All the text stays text."""
    heading = f"<b>{escape(title)}</b><br>{escape(subtitle)}"
    body = "".join(
        f"<tr><th {LEFT}>{escape(name)}</th><td {LEFT}>{escape(value)}</td></tr>"
        for name, value in rows.items()
    )
    return f"<div>{heading}<table>{body}</table></div>"
