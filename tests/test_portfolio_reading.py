"""Claims files as people save them: each gives the clean file's claims, or a clear error."""

import datetime
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ruinlab as rl
from ruinlab.paths import DATA
from ruinlab.portfolio import cells

DATES = [
    datetime.date(*day)
    for day in [
        (2019, 1, 3), (2019, 3, 14), (2019, 3, 14), (2019, 5, 2), (2019, 10, 21),
        (2020, 2, 29), (2020, 6, 1), (2020, 8, 9), (2020, 12, 23),
    ]
]  # fmt: skip
AMOUNTS = [1250.5, 87.25, 1234567.89, 950.0, 12000.0, 3.1, 45678.9, 1001.0, 700.75]
TOTAL = f"{sum(AMOUNTS):.2f}"
EPOCH = datetime.date(1899, 12, 30)


def lines(pattern="{d},{a}", amount=str, date=str):
    pairs = enumerate(zip(DATES, AMOUNTS, strict=True), 1)
    return "".join(pattern.format(d=date(d), a=amount(a), n=n) + "\n" for n, (d, a) in pairs)


def english(amount):
    return f"{amount:,.2f}"


def european(amount):
    return english(amount).translate(str.maketrans(",.", ".,"))


def dated(form):
    return "Date;Loss\n" + lines("{d};{a}", date=lambda day: day.strftime(form))


CLEAN = "Date,Loss\n" + lines()
MESSY = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "Windows-1252": ("Dato;Beløb\n" + lines("{d};{a} €", european)).encode("cp1252"),
    "Windows lines": CLEAN.replace("\n", "\r\n"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "Excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", " "),
    "aligned": "Date of loss    Gross amount\n"
    + lines("{d:%d %b %Y}  {a:>14}", english, lambda d: d),
    "tightly aligned": "Date Loss\n" + lines("{d} {a:>10}"),
    "spaces round a currency": "Date Loss\n" + lines("{d} DKK {a}"),
    "title like a claim": "2021-01-15,9\n" + CLEAN,
    "claim numbers": "Claim,Date,Loss\n" + lines("{n}07{n},{d},{a}"),
    "spaces in dates": "Date Loss\n" + lines("{d:%B %d, %Y} {a}", date=lambda d: d),
    "spaces in names": "Claim date Loss amount\n" + lines("{d} 12:30:00 {a}"),
    "spaces, decimal commas": lines("{d} {a} kr.", european),
    "R's row names": '"Date" "Loss"\n' + lines('"{n}" {d} {a}'),
    "pandas' index": ",Date,Loss\n" + lines("{n},{d},{a}"),
    "decimal commas": "Datum;Betrag\n" + lines("{d};{a}", european),
    "quoted decimal commas": "Date,Loss\n" + lines('{d},"{a}"', european),
    "thousands": '"Date","Loss"\n' + lines('"{d}", "${a}"', english),
    "French thousands": lines("{d};{a}\xa0€", lambda a: european(a).replace(".", "\u202f")),
    "Swiss thousands": lines("{d};CHF {a}", lambda a: english(a).replace(",", "'")),
    "Danish whole crowns": lines("{d};kr. {a}", lambda a: european(a).replace(",00", ",-")),
    "scientific": lines(amount=lambda a: f"{a:.10E}"),
    "kept as text": lines('{d},="{a}"'),
    "upper case": CLEAN.upper(),
    "titles": "Fire claims, 2019 to 2020\nPrinted,2021-01-15\n\n" + CLEAN,
    "padded titles": "Claims,\n,\n" + CLEAN + ",\nSource: accounts,\n",
    "title without header": "Fire claims\n" + lines(),
    "units row": CLEAN.replace("Loss\n", "Loss\n,(DKK)\n"),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n \n"),
    "comments": "# from the ledger\n" + CLEAN.replace("2020-02", "# checked, 2021\n2020-02"),
    "repeated header": CLEAN.replace("2020-02", "Date,Loss\n2020-02"),
    "total": f"{CLEAN}Total,{TOTAL}\n",
    "unlabelled total": f"{CLEAN}\n,{TOTAL}\n",
    "total on top": CLEAN.replace("Loss\n", f"Loss\nTOTAL:,{TOTAL}\n"),
    "subtotal": CLEAN.replace("2020-02", f"Total 2019,{sum(AMOUNTS[:5])}\n2020-02"),
    "a loss called total": "Date,Extent,Loss\n" + lines("{d},Total,{a}"),
    "extra columns": "ClaimNo,Year,Date,Note,Loss,Premium,Zip code\n"
    + lines('{n}7,2019,{d},"fire; roof,\nwalls",{a},12.5,2100'),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "amount first": "Loss,Date\n" + lines("{a},{d}"),
    "no header": lines(),
    "no header, numbered": lines("{n},{d},{a}"),
    "unsorted": "\n".join(lines().split("\n")[::-1]),
    "day first": dated("%d/%m/%Y"),
    "month first": dated("%m/%d/%Y %I:%M %p"),
    "dots, short year": dated("%d.%m.%y"),
    "compact": dated("%Y%m%d"),
    "timestamps": dated("%Y-%m-%dT23:30:00+01:00"),
    "spelt out": dated("%A, %d %B %Y"),
    "ordinal": dated("%b %dth, %Y"),
    "Oracle": dated("%d-%b-%y").upper(),
    "German months": dated("%d. %B %Y").replace("March", "März").replace("October", "Oktober"),
    "serials": "Date,Loss\n" + lines(date=lambda day: (day - EPOCH).days + 0.75),
    "serials, no header": lines(date=lambda day: (day - EPOCH).days),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path, data = tmp_path / "claims.csv", content.encode() if type(content) is str else content
        path.write_bytes(data)
        claims = rl.read_claims(path, **options)
        assert path.read_bytes() == data
        return claims

    return read


def assert_clean(claims):
    assert claims.amounts.tolist() == AMOUNTS
    assert claims.dates.tolist() == DATES
    assert (claims.years, claims.rate, claims.notes) == (2, 4.5, ())


@pytest.mark.parametrize("name", MESSY)
def test_messy_file_reads_as_the_clean_one(read, name):
    assert_clean(read(MESSY[name]))


@pytest.mark.parametrize(
    "content",
    [
        dated("%Y"),
        dated("%Y-%m"),
        dated("%b %Y"),
        dated("%b-%y"),
        lines(date=lambda day: day.year),
        "Accident year,Paid\n" + lines(date=lambda day: float(day.year)),
    ],
)
def test_coarse_dates_give_the_same_rate(read, content):
    claims = read(content)
    assert (sorted(claims.amounts), claims.rate) == (sorted(AMOUNTS), 4.5)


@pytest.mark.parametrize(
    "content",
    [
        lines("{a}"),
        lines("{a}", european),
        lines("{a}", english),
        "Claim amount\n" + lines("{a}", lambda a: european(a).replace(".", " ")),
        "Loss\n" + lines("{a}") + TOTAL,
        "Loss\n" + lines("{a}") + f"Total: {TOTAL}",
        "id,amount\n" + lines("C{n},{a}") + f"Sum,{TOTAL}\nSource: accounts",
        "Extent,Loss\n" + lines("Total,{a}"),
    ],
)
def test_file_without_dates(read, content):
    assert read(content, years=3).amounts.tolist() == sorted(AMOUNTS)
    assert read(content, years=3).rate == 3
    with pytest.raises(ValueError, match="set years"):
        _ = read(content).rate


@pytest.mark.parametrize(
    ("content", "parameter", "value", "amounts"),
    [
        ("Date,Paid,Incurred\n2020-01-13,1,2\n2020-05-13,3,4", "amount_column", "INCURRED", [2, 4]),
        ("Year,Paid to date,Reserve\n2020,12000,2", "amount_column", "paid to date", [12000]),
        ("2020-01-13,1.5,2\n2020-05-13,3,4", "amount_column", 2, [1.5, 3]),
        ("Date,Loss,Floor\n2020-01-13,1k,2\n2020-05-13,3k,4", "amount_column", "floor", [2, 4]),
        ("Occurred,Settled,Loss\n2020-01-13,2020-02-13,5", "date_column", "occurred", [5]),
        ("Date,Loss\n03/04/2020,1\n04/03/2020,2", "day_first", True, [2, 1]),
        ("Date,Loss\n03/04/2020,1\n04/03/2020,2", "day_first", False, [1, 2]),
        ("Year,Loss\n2020,1.234\n2021,22.500", "decimal", ".", [1.234, 22.5]),
        ("Year,Loss\n2020,1.234\n2021,22.500", "decimal", ",", [1234, 22500]),
        ("Year;Loss\n2020;1,234\n2021;950", "decimal", ".", [1234, 950]),
    ],
)
def test_ambiguity_names_the_parameter_that_settles_it(read, content, parameter, value, amounts):
    with pytest.raises(ValueError, match=f"set {parameter}"):
        read(content)
    assert read(content, **{parameter: value}).amounts.tolist() == amounts


@pytest.mark.parametrize(
    ("cells", "amounts"),
    [
        (["1.234", "0.567"], [0.567, 1.234]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "5,5"], [1.234, 5.5]),
        (["$1,234", "$12,500"], [1234, 12500]),
        (["12,34,567.5"], [1234567.5]),
        (["950"] + ["12.500"] * 20, [950] + [12500] * 20),
    ],
)
def test_the_column_shows_its_decimal_mark(read, cells, amounts):
    assert read("".join(f"2020;{cell}\n" for cell in cells)).amounts.tolist() == amounts


def test_year_and_whole_amount_are_not_one_number(read):
    assert read("2019,25\n2020,7\n2020,130\n").amounts.tolist() == [25, 7, 130]
    assert read("43831,25\n43832,7\n").amounts.tolist() == [25, 7]
    assert read("1,25\n2,7\n3,130\n").amounts.tolist() == [7, 25, 130]
    assert read("43831,25\n43832,07\n").amounts.tolist() == [43831.25, 43832.07]
    assert read("id,loss\n1,25\n2,7\n3,130\n").amounts.tolist() == [7, 25, 130]


@pytest.mark.parametrize("cell", ["n/a", "", "12x4", "1.2.3", "nan", "inf", "1e999", "5%", '"9,5"'])
@pytest.mark.parametrize(("row", "old"), [(4, "1250.5"), (8, "12000.0"), (12, "700.75")])
def test_unreadable_amount_names_its_row(read, cell, row, old):
    with pytest.raises(ValueError, match=f"row {row} has the amount"):
        read("Title\n\n" + CLEAN.replace(old, cell))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (lines().replace("1250.5", "oops"), {}, "row 1 has the amount 'oops'"),
        (lines("{a}").replace("950.0", "oops"), {}, "row 4 has the amount 'oops'"),
        (CLEAN.replace("2019-05-02", "2019-02-30"), {}, "row 5 has the date"),
        (CLEAN.replace("02,950", "02;950"), {}, "row 5 has the amount"),
        (CLEAN.replace("23,700", "23;700"), {}, "row 10 has the amount"),
        (dated("week %W"), {}, "row 2 has the date"),
        (CLEAN.replace("2019-05-02", ""), {}, "row 5 has the date"),
        (CLEAN.replace("2020-12-23", ""), {}, "row 10 has the date"),
        (dated("%d/%m/%Y").replace("29/02", "02/29"), {}, "row 7 has the date"),
        (dated("%d/%m/%Y"), {"day_first": False}, "row 3 has the date"),
        (CLEAN.replace("12000.0", "12,000.0"), {}, "row 6 has more fields"),
        ("Date,Loss,Note\n" + lines().replace("12000.0", "12,000.0"), {}, "row 6 has more fields"),
        ("Date,Loss\n" + lines(amount=european), {}, "row 2 has more fields"),
        (CLEAN + lines() * 40 + "2020-01-01,1,2,3,4,5,6", {}, "row 371 has more fields"),
        (CLEAN.replace("950.0", '"950.0'), {}, "quotation mark in row 5"),
        (CLEAN.replace("950.0", "$950").replace("3.1", "€3.1"), {}, "mix currencies"),
        ("Date,Policy no\n" + lines("{d},{n}1"), {}, "no column could hold the amounts"),
        (CLEAN, {"amount_column": "Paid"}, "names no column.*'Date', 'Loss'"),
        (CLEAN, {"amount_column": 2, "date_column": "loss"}, "different columns"),
        (CLEAN, {"threshold": 1e9}, "no positive amount of at least the threshold"),
        (CLEAN, {"years": 0}, "years must be positive"),
        (CLEAN, {"decimal": ";"}, "decimal must be"),
        (CLEAN, {"sheet": "A"}, "not a workbook"),
        ("", {}, "no amounts"),
        ("Date,Loss\n", {}, "no amounts"),
        (b"\xd0\xcf\x11\xe0\0\0" + bytes(range(256)), {}, "save it as CSV or xlsx"),
        (b"PK\x03\x04 cut short", {}, "not a whole xlsx"),
    ],
)
def test_bad_input_is_a_clear_error(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_every_row_is_accounted_for(read):
    extra = "2020-01-01,0\n2020-01-02,-5\n\n2020-01-03,(7.50)\nTotal,99\n"
    claims = read("Title\n" + CLEAN + extra, threshold=10)
    assert {reason: rows.tolist() for reason, rows in claims.skipped.items()} == {
        "above the table": [1],
        "below the threshold": [8],
        "zero amount": [12],
        "negative amount": [13, 15],
        "empty": [14],
        "total": [16],
    }
    assert len(claims) == len(claims.to_frame()) == 8
    for words in ("negative amount: 2 (rows 13, 15)", "total in row 16 is 99", "-12.5 in all"):
        assert words in str(claims)


@pytest.mark.parametrize(
    ("first", "last", "years"),
    [
        ("2019-01-02", "2020-12-30", 2),
        ("2019-07-01", "2020-06-29", 1),
        ("2020-03-10", "2020-03-19", 10 / 365.25),
    ],
)
def test_period_is_whole_years_or_months_only_if_the_claims_fill_them(read, first, last, years):
    assert read(f"{first},1.5\n" * 200 + f"{last},2.5\n" * 200).years == pytest.approx(years)


def test_short_years_may_come_first(read):
    days = [datetime.date(2021, 1, 5) + datetime.timedelta(17 * step) for step in range(40)]
    for form in ("%y-%m-%d", "%d-%m-%y"):
        assert read("".join(f"{day:{form}},1.5\n" for day in days)).dates.tolist() == days


def test_years_overrides_the_dates_with_a_note(read):
    assert read(CLEAN, years=3).rate == 3
    assert "dates span 2" in read(CLEAN, years=3).notes[0]
    assert read(CLEAN, date_column=0).dates is None


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "claims.xlsx"
    book.active.append(["A cover sheet"])
    sheet = book.create_sheet("Claims")
    for row in [["Fire"], [], [None, "Date", "Loss"]]:
        sheet.append(row)
    for date, amount in zip(DATES, AMOUNTS, strict=True):
        sheet.append([None, date, "87,25 €" if amount == 87.25 else amount])
    sheet.append([None, "Total", "=SUM(C4:C12)"])
    book.save(path)
    assert_clean(rl.read_claims(path))

    other = book.create_sheet("Motor")
    for amount in (1.234, 5.678, 9.125):
        other.append([2020, amount])
    sheet["C6"] = "#N/A"
    book.save(path)
    with pytest.raises(ValueError, match="set sheet to one of 'Claims', 'Motor'"):
        rl.read_claims(path)
    assert rl.read_claims(path, sheet="motor").amounts.tolist() == [1.234, 5.678, 9.125]
    with pytest.raises(ValueError, match="row 6 has the amount"):
        rl.read_claims(path, sheet="Claims")


def test_limits_are_refused_before_reading(tmp_path, read, monkeypatch):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="bytes, above the limit of 250,000,000"):
        rl.read_claims(path)
    monkeypatch.setattr(cells, "MAX_ROWS", 5)
    with pytest.raises(ValueError, match="10 rows, above the limit"):
        read(CLEAN)


def test_rows_keep_their_numbers_across_blocks(read):
    wide = "Date,Loss" + "," * 990 + "\n" + lines() * 120
    with pytest.raises(ValueError, match="row 1082 has the amount"):
        read(wide + "2020-01-01,x")


def test_relative_and_missing_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="no such file"):
        rl.read_claims("mine.csv")
    (tmp_path / "mine.csv").write_text(CLEAN)
    assert_clean(rl.read_claims("mine.csv"))


@settings(max_examples=20, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(1, 10**11), min_size=1, max_size=8),
    st.sampled_from([str, english, european]),
    st.sampled_from([";", "\t", "|", ",", " "]),
)
def test_written_amounts_come_back(tmp_path_factory, cents, write, separator):
    path, amounts = tmp_path_factory.getbasetemp() / "any.txt", np.sort(cents) / 100
    rows = [f'2020-01-13{separator}"{write(amount)}"\n' for amount in amounts.tolist()]
    path.write_text("".join([f"date{separator}amount\n", *rows]))
    assert rl.read_claims(path).amounts.tolist() == amounts.tolist()


def test_danish_fire_losses():
    claims = rl.read_claims(DATA / "danish-fire-losses.csv")
    assert (len(claims), claims.rate, claims.threshold, claims.skipped) == (2167, 197, 1, {})
    assert claims.total == pytest.approx(7335.486354, rel=1e-12)


def test_importing_the_package_leaves_pandas_alone():
    code = "import sys, ruinlab; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
