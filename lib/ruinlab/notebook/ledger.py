"""The rules by which a notebook's results are judged against the print."""

from ruinlab.notebook.checks import Check, paper_of
from ruinlab.notebook.printed import Row, meets, read_numbers, read_slips

#: An item, a row and a column.
Key = tuple[str, str, str]


class Ledger:
    """The printed values and errata of one notebook, and the verdicts given so far."""

    def __init__(self, notebook: str) -> None:
        self.paper = paper_of(notebook)
        slips = read_slips(self.paper)
        self.slips = {slip.name: slip for slip in slips}
        self.numbers = _keyed(read_numbers(self.paper), notebook)
        self.errata = _keyed(
            [row | {"slip": slip.name} for slip in slips for row in slip.rows], notebook
        )
        self.given: dict[tuple[str, ...], Check] = {}

    def printed(self, key: Key) -> str:
        """The number that the paper prints at `key`."""
        if key not in self.numbers:
            raise ValueError(f"data/{self.paper}.csv has no item, row and column {key}")
        return self.numbers[key]["printed"]

    def number(self, key: Key, value: float) -> Check:
        """Judge the printed number at `key`."""
        printed = self.printed(key)
        check = Check(*key, printed, repr(float(value)), "reproduced", kind="number")
        if key in self.errata:
            corrected = self.errata[key]["corrected"]
            if meets(printed, value):
                check = _mismatch(check, "listed as an erratum, yet the printed value is met")
            elif meets(corrected, value):
                check = self._confirmed(check)
            else:
                check = _mismatch(check, f"the corrected value {corrected} is not met")
        elif not meets(printed, value):
            check = _mismatch(check, "not a listed erratum")
        elif reason := self.numbers[key]["uncounted"]:
            check = check._replace(verdict="uncounted", note=reason)
        return self._give(key, check)

    def statement(self, item: str, text: str, holds: bool, computed: str, counted: bool) -> Check:
        """Judge something that the paper says, or that an illustration is to show."""
        check = Check(item, "", "", text, computed, "reproduced", kind="statement")
        if not holds:
            check = _mismatch(check, "the statement is false")
        elif not counted:
            check = check._replace(verdict="uncounted", note="an illustration")
        return self._give((item, text), check)

    def formula(self, item: str, evidence: str) -> Check:
        """Note that a formula has met another method. It counts once, however many it meets."""
        earlier = self.given.get((item,))
        notes = earlier.note.split(". ") if earlier else []
        note = ". ".join(dict.fromkeys([*notes, evidence]))
        return self._give((item,), Check(item, "", "", "", "", "reproduced", note, "formula"))

    def erratum(
        self, key: Key, printed_holds: bool | None, corrected_holds: bool, computed: str
    ) -> Check:
        """Judge a listed erratum. `printed_holds` is None if the print was not evaluated."""
        check = self._listed(key, computed)
        if not corrected_holds:
            check = _mismatch(check, "the corrected form does not hold")
        elif check.verdict == "erratum" and printed_holds:
            check = _mismatch(check, "listed as an erratum, yet it holds as printed")
        elif check.verdict == "erratum" and printed_holds is None:
            note = f"{check.note}. The printed form was not evaluated, so no error is shown"
            check = check._replace(verdict="remark", note=note)
        return self._give(key, check)

    def remark(self, key: Key, holds: bool, computed: str) -> Check:
        """Judge a listed remark: what the author meant must hold."""
        check = self._listed(key, computed)
        if check.verdict != "remark":
            check = _mismatch(check, "listed as an erratum, so its printed form must be tried")
        elif not holds:
            check = _mismatch(check, "what is meant does not hold")
        return self._give(key, check)

    def missed(self) -> list[Check]:
        """A mismatch for each row of the data that has had no verdict."""
        note = "the notebook never checks this"
        return [
            Check(*key, row["printed"], "", "mismatch", note, row.get("kind", "number"))
            for key, row in (self.errata | self.numbers).items()
            if key not in self.given
        ]

    def _listed(self, key: Key, computed: str) -> Check:
        if key not in self.errata:
            raise ValueError(f"data/{self.paper}_errata.csv has no item, row and column {key}")
        row = self.errata[key]
        kind = "statement" if row["kind"] == "statement" else "formula"
        return self._confirmed(Check(*key, row["printed"], computed, "", kind=kind))

    def _confirmed(self, check: Check) -> Check:
        row = self.errata[check.item, check.row, check.column]
        slip = self.slips[row["slip"]]
        lead = "Read" if slip.verdict == "remark" else "Corrected"
        note = f"{(row['cause'] or slip.title).rstrip('.')}. {lead}: {row['corrected']}"
        return check._replace(verdict=slip.verdict, note=note, slip=slip.name)

    def _give(self, key: tuple[str, ...], check: Check) -> Check:
        self.given[key] = check
        return check


def _mismatch(check: Check, note: str) -> Check:
    return check._replace(verdict="mismatch", note=note, slip="")


def _keyed(rows: list[Row], notebook: str) -> dict[Key, Row]:
    keyed = {}
    for row in rows:
        if row["notebook"] == notebook:
            if (key := (row["item"], row["row"], row["column"])) in keyed:
                raise ValueError(f"data/ lists {key} twice for {notebook}")
            keyed[key] = row
    return keyed
