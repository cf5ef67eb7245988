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
from ruinlab.portfolio import MissingValuesWarning, cells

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


def same(day):
    return day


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
    "aligned": "Date of loss    Gross amount\n" + lines("{d:%d %b %Y}  {a:>14}", english, same),
    "tightly aligned": "Date Loss\n" + lines("{d} {a:>10}"),
    "spaces round a currency": "Date Loss\n" + lines("{d} DKK {a}"),
    "title like a claim": "2021-01-15,9\n" + CLEAN,
    "claim numbers": "Claim,Date,Loss\n" + lines("{n}07{n},{d},{a}"),
    "spaces in dates": "Date Loss\n" + lines("{d:%B %d, %Y} {a}", date=same),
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
    "serials in E notation": lines("{d}\t{a}", "{:.8E}".format, lambda d: f"{(d - EPOCH).days:E}"),
    "YYMMDD": dated("%y%m%d"),
    "YYMMDD, no header": lines("{d} {a}", date=lambda day: f"{day:%y%m%d}"),
    "DDMMYY": dated("%d%m%y"),
    "DDMMYYYY as a number": "Date,Loss\n" + lines(date=lambda day: int(f"{day:%d%m%Y}")),
    "SAS": dated("%d%b%Y:00:00:00").upper(),
    "split date": "Year,Month,Day,Loss\n" + lines("{d.year},{d.month},{d.day},{a}", date=same),
    "split, in E notation": "Year,Month,Day,Loss\n"
    + lines("{d.year:E},{d.month:.1E},{d.day:.1E},{a}", date=same).replace(".0E", "E"),
    "split, short year": "TAG;MONAT;JAHR;Betrag\n" + lines("{d:%d;%m;%y};{a}", european, same),
    "split, named months": "Loss,AccYear,AccMonth,AccDay,ReportMonth\n"
    + lines("{a},{d:%Y.0,%b,%d},12", date=same),
    "split, with spaces": "yy mm dd loss\n" + lines("{d:%y %m %d} {a}", date=same),
    "space after commas": "Date, Cause, Loss\n" + lines("{d}, burst pipe, {a}"),
    "space after commas, no header": lines("{d}, burst pipe, {a}"),
    "space after semicolons": "Date; Loss\n" + lines("{d}; {a}", european),
    "R's row names, some rows": '"Date","Loss"\n' + lines('"{n}{n}",{d},{a}'),
    "R's row names, unquoted": "Date\tLoss\n" + lines("{n}\t{d}\t{a}"),
    "R's row names, some rows unquoted": "Date,Loss\n" + lines("{n}{n},{d},{a}"),
    "year built": "Year built,Date,Loss\n" + lines("19{n}0,{d},{a}"),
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
        dated("%Y%m"),
        lines(date=lambda day: day.year),
        "Year,Loss\n" + lines(date=lambda day: day.year % 100),
        "Loss,Accident year\n" + lines("{a},{d:%y}", date=same),
        "Year,Loss\n" + lines(date=lambda day: f"{day.year:E}"),
        "Year,Quarter,Loss\n" + lines(date=lambda day: f"{day.year},{(day.month + 2) // 3}"),
        "Period,Loss\n" + lines(date=lambda day: f"Q{(day.month + 2) // 3} {day.year}"),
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
        '"x"\n' + lines('"{n}" {a}'),
        '"","x"\n' + lines('"{n}{n}",{a}'),
        "Loss, DKK\n" + lines("{a}", lambda a: european(a).replace(".", "")),
        "Year built,Loss\n" + lines("19{n}0,{a}"),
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
        ("Date,Loss\n150124,1\n160223,2", "day_first", True, [2, 1]),
        ("Date,Loss\n150124,1\n160223,2", "day_first", False, [1, 2]),
        ("6793,15\n773,16\n" * 6, "decimal", ",", [773.16] * 6 + [6793.15] * 6),
        ("Fire claims\n2015,25\n2016,7\n", "decimal", ".", [25, 7]),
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
    assert read("6793,2015\n773,2016\n").amounts.tolist() == [6793, 773]
    assert read("43831,25\n43832,7\n").amounts.tolist() == [25, 7]
    assert read("1,25\n2,7\n3,130\n").amounts.tolist() == [7, 25, 130]
    assert read("43831,25\n43832,07\n").amounts.tolist() == [43831.25, 43832.07]
    assert read("id,loss\n1,25\n2,7\n3,130\n").amounts.tolist() == [7, 25, 130]


@pytest.mark.parametrize(
    "cell", ["n/a5", "--5", "1O5", "12x4", "1.2.3", "#REF!", "inf", "1e999", "5%", '"9,5"']
)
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
        (CLEAN.replace("2019-05-02,950.0", "2019-O5-02,NA"), {}, "row 5 has the amount 'NA', and"),
        (dated("%d.%m.%y").replace("29.02.20", "30.02.20"), {}, "row 7 has the date"),
        (dated("4.2%mE+04"), {}, "row 2 has the date"),
        ("Year,Month,Day,Loss\n2020,1,5,7\n2020,2,30,8\n2020,3,5,9", {}, "row 3 has the date"),
        ("Date Loss Premium\n" + lines("{d} {a} 7").replace("950.0", ""), {}, "row 5 has fewer"),
        ("Loss,Year\n5,2019\n#DIV/0!,2019\n7,2020\n", {}, "row 3 has the amount"),
        ("Date of loss\n42028\n42070\n", {}, "no column could hold the amounts"),
        ("Date,Loss\n2020-01-01,NA\nNA,5\n", {}, "no row has both"),
        (CLEAN, {"amount_column": "Loss+loss"}, "a column twice"),
        (CLEAN, {"only": "Fire"}, "as in Line=Fire"),
        (CLEAN, {"only": "Line=Fire"}, "column of only is 'Line', which names no column"),
        (CLEAN, {"only": "Loss=Fire"}, "chooses no row: 'Loss' holds '1250.5'"),
        (CLEAN, {"start": "soon"}, "start must be a date"),
        (CLEAN, {"end": "03/04/2020"}, "end must be a date"),
        (CLEAN, {"start": 2020, "end": 2019}, "leave no period"),
        (CLEAN, {"start": 2015, "end": 2016}, "no claim lies.*covers 2019-01-01 to 2020-12-31"),
        (dated("%Y"), {"end": "2020-06-30"}, "end falls inside a year"),
        (CLEAN, {"inflation": 5}, "inflation must be a rate"),
        (lines("{a}"), {"inflation": 0.05}, "need dates"),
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


@pytest.mark.parametrize(
    ("content", "amounts"),
    [
        ("Gross loss,Accident year\n6793,15\n773,16\n", [6793, 773]),
        ('Gross loss,Accident year\n"6,793.0",15\n773,16\n', [6793, 773]),
        ("Gross loss\n6793,15\n773,16\n", [773.16, 6793.15]),
        ("Loss\n" + "45123,5\n23456,75\n" * 3, [23456.75] * 3 + [45123.5] * 3),
        ("Year Loss\n15 679\n16 250\n", [679, 250]),
        ("Claim amount\n15 679\n16 250\n", [15679, 16250]),
    ],
)
def test_the_headers_fields_decide_between_two_readings(read, content, amounts):
    assert read(content).amounts.tolist() == amounts


@pytest.mark.parametrize("cell", ["", "NA", "NULL", "n/a", "NaN", "#N/A", "-", "–", ".", "$ -"])
@pytest.mark.parametrize("at", [0, 4, 8])
@pytest.mark.parametrize(("what", "column"), [("amount", AMOUNTS), ("date", DATES)])
def test_row_with_a_missing_value_is_listed(read, cell, at, what, column):
    with pytest.warns(MissingValuesWarning, match=r"1 of 9 rows \(11%\)"):
        claims = read(CLEAN.replace(str(column[at]), cell))
    assert sorted(claims.amounts) == sorted(AMOUNTS[:at] + AMOUNTS[at + 1 :])
    assert {why: rows.tolist() for why, rows in claims.skipped.items()} == {
        f"missing {what}": [at + 2]
    }
    assert f"missing {what} (row {at + 2})" in claims.notes[0]


@pytest.mark.filterwarnings("ignore::ruinlab.portfolio.MissingValuesWarning")
def test_missing_values_may_come_first_or_be_the_most(read):
    assert read("NA\n" + lines("{a}")).skipped["missing amount"].tolist() == [1]
    mostly = "Date,Loss,Premium\n" + "2019-02-01,NA,5\n" * 50 + lines("{d},{a},5")
    assert read(mostly).amounts.tolist() == AMOUNTS
    with pytest.raises(ValueError, match="set amount_column"):
        read("Date,Loss,Floor\n" + "2019-02-01,,5\n" * 300 + lines("{d},{a},5"))


def test_columns_are_added(read):
    content = "Date;Building;Contents\n2020-01-13;1.200;0,5\n2020-07-13;;30\n2020-09-13;NA;-\n"
    with pytest.warns(MissingValuesWarning):
        claims = read(content, amount_column="building + 3")
    assert claims.amounts.tolist() == [1200.5, 30]
    assert claims.skipped["missing amount"].tolist() == [4]
    assert "counts as 0 (row 3)" in claims.notes[1]
    with pytest.raises(ValueError, match="row 3 has the amount '3O'"):
        read(content.replace("30", "3O"), amount_column="Building+Contents")
    assert read("A+B,A,B\n1,2,3\n", amount_column="a+b").amounts.tolist() == [1]


def test_unnamed_columns_are_joined_to_a_date_on_request(read):
    content = lines("{d.day} {d.month} {d.year} {a}", date=same)
    assert "column 2 is not read as part of the date" in read(content, amount_column=4).notes[0]
    assert_clean(read(content, date_column="1+2+3"))


def test_only_chooses_rows_and_keeps_the_files_period(read):
    motor = "2018-01-05,Motor,€5\n2018-06-05,Motor,oops\n"
    claims = read("Date,Line,Loss\n" + motor + lines("{d}, FIRE,${a}"), only="line = fire")
    assert (claims.amounts.tolist(), claims.years) == (AMOUNTS, 3)
    assert claims.skipped["not chosen by only"].tolist() == [2, 3]
    accented = "Date,Line,Loss\n" + lines("{d},De\u0301ga\u0302ts,{a}")
    assert len(read(accented, only="Line=DÉGÂTS")) == len(AMOUNTS)
    by_year = "Year,Loss\n" + "2019,1.5\n2020,2.5\n2021,3.5\n" * 20
    assert read(by_year, only="Year=2020").rate == 20


@pytest.mark.parametrize(
    ("period", "kept", "years"),
    [
        ({"start": "2019-03-14", "end": "2020-02-29"}, slice(1, 6), 353 / 365.25),
        ({"start": 2020}, slice(5, 9), 1),
        ({"end": "2019"}, slice(0, 5), 1),
        ({"start": datetime.date(2019, 4, 1), "end": "2020-06"}, slice(3, 7), 1.25),
        ({"end": np.datetime64("2021-12-31")}, slice(0, 9), 3),
    ],
)
def test_start_and_end_are_both_included(read, period, kept, years):
    claims = read(CLEAN, **period)
    assert claims.amounts.tolist() == AMOUNTS[kept]
    assert claims.years == pytest.approx(years)
    assert len(claims) + len(claims.skipped.get("outside the period", [])) == len(AMOUNTS)


def test_a_period_far_beyond_the_file_gets_a_note(read):
    assert "time without claims" in read(CLEAN, start=2010).notes[0]


def test_inflation_brings_amounts_to_the_end_of_the_period(read):
    claims = read(CLEAN, inflation=0.1, end=2021)
    ages = np.array([(datetime.date(2022, 1, 1) - day).days / 365.25 for day in DATES])
    assert claims.amounts == pytest.approx(AMOUNTS * 1.1**ages, rel=4e-4)
    assert claims.nominal.tolist() == AMOUNTS
    by_year = read("2019,100.0\n2020,100.0\n", inflation=0.21)
    assert by_year.amounts == pytest.approx([133.1, 110])


@pytest.mark.parametrize("years", [range(1997, 2004), range(2001, 2008)])
def test_dates_saved_as_numbers_get_their_zeros_back(read, years):
    days = [datetime.date(year, 1 + year % 12, 4 * (year % 7) + 1) for year in years]
    content = "Date,Loss\n" + "".join(f"{int(f'{day:%y%m%d}')},1.5\n" for day in days)
    assert read(content).dates.tolist() == days


def test_quarters_and_years_of_account(read):
    assert read("2019Q3,1.5\n2019Q4,2.5\n2020Q1,1.5\n" * 30).years == 0.75
    assert read("2009/10,1.5\n2010/11,2.5\n2011/12,1.5\n" * 30).years == 3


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
    sheet["C6"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(ValueError, match="set sheet to one of 'Claims', 'Motor'"):
        rl.read_claims(path)
    assert rl.read_claims(path, sheet="motor").amounts.tolist() == [1.234, 5.678, 9.125]
    with pytest.raises(ValueError, match="row 6 has the amount"):
        rl.read_claims(path, sheet="Claims")


def test_formatted_empty_cells_do_not_count(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "claims.xlsx"
    for row in [("Date", "Loss"), *zip(DATES, AMOUNTS, strict=True), (DATES[0], "#N/A")]:
        book.active.append(row)
    book.active["XFD5000"].number_format = "0.00"
    book.create_sheet("Other")["XFD1048576"].number_format = "0.00"
    book.save(path)
    with pytest.warns(MissingValuesWarning):
        claims = rl.read_claims(path)
    assert (claims.amounts.tolist(), list(claims.skipped)) == (AMOUNTS, ["missing amount"])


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
