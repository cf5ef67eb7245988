"""Bytes to text and text to rows, with the numbers of the lines kept."""

import pytest

from ruinlab import delimited

TEXT = "Beløb;År\n1 200;2020\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_unicode_file_gives_the_same_text(encoding, line_end):
    saved = TEXT.replace("\n", line_end).replace(" ", "\xa0") + "\x1a"
    assert delimited.decode(saved.encode(encoding)) == TEXT


def test_a_code_page_is_assumed_only_on_request():
    content = f"title\n{TEXT}".encode("cp1252")
    assert delimited.decode(content, fallback="cp1252") == f"title\n{TEXT}"
    with pytest.raises(ValueError, match="line 2 is not UTF-8"):
        delimited.decode(content)


@pytest.mark.parametrize(
    ("content", "message"), [(b"PK\x03\x04", "workbook"), (b"GIF89a\0 and so on", "not UTF-8 text")]
)
def test_other_files_are_refused(content, message):
    with pytest.raises(ValueError, match=message):
        delimited.decode(content, fallback="cp1252")


def test_rows_keep_their_lines():
    text = delimited.decode(b'sep=;\na ; "b;\nc"\n\n1;2')
    assert list(delimited.split(text, ";")) == [
        (1, []),
        (3, ["a", "b;\nc"]),
        (4, []),
        (5, ["1", "2"]),
    ]


def test_an_unclosed_quote_names_a_line():
    with pytest.raises(ValueError, match="line 2 cannot be split"):
        list(delimited.split('a,b\n1,"2', ",", strict=True))
