"""After a run with --stress, prints the figures that docs/methods.md quotes."""

from stress.judging import FAULTS, Verdict

COUNTED = ("warned", "unfinished", *FAULTS)
SLOWEST_SHOWN = 5


def pytest_terminal_summary(terminalreporter, config):
    families = {
        report.nodeid.rpartition("[")[2].rstrip("]"): [Verdict(*each) for each in verdicts]
        for outcome in ("passed", "failed")
        for report in terminalreporter.getreports(outcome)
        for name, verdicts in report.user_properties
        if name == "verdicts"
    }
    if not families or not config.getoption("--stress"):
        return
    everything = [verdict for verdicts in families.values() for verdict in verdicts]
    headings = ["cases", "values judged", *COUNTED, "slowest, s"]
    terminalreporter.section("awkward questions")
    terminalreporter.line(" " * 32 + "  ".join(headings))
    for name, verdicts in (families | {"all": everything}).items():
        figures = [
            len(verdicts),
            sum(verdict.judged for verdict in verdicts),
            *(sum(finding in verdict.findings for verdict in verdicts) for finding in COUNTED),
            round(max(verdict.seconds for verdict in verdicts), 1),
        ]
        cells = [f"{figure:{len(title)},}" for figure, title in zip(figures, headings, strict=True)]
        terminalreporter.line(f"{name:32}" + "  ".join(cells))
    for verdict in sorted(everything, key=lambda verdict: -verdict.seconds)[:SLOWEST_SHOWN]:
        terminalreporter.line(f"{verdict.seconds:.1f} s: {verdict.line}")
