"""Text comes back as it was saved."""

import pytest

from stableou import InputError
from stableou.base.text import decode

ROWS = "".join(f"2021-01-{k % 28 + 1:02};{k * 1.37:.2f}\n" for k in range(300))
TEXTS = ["title: café\n", "Datum;Höhe\n" + ROWS, "Date;Price £\n" + ROWS, ROWS.replace("\n", " €\n"), ROWS]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_usual_encodings_are_told_apart(encoding):
    assert [decode(text.encode(encoding), "file") for text in TEXTS] == TEXTS


def test_another_encoding_is_named():
    text = "受渡日;システムプライス\n" + ROWS
    assert decode(text.encode("cp932"), "file", "Shift-JIS") == text


def test_utf_8_is_never_taken_for_its_mojibake():
    words = ["réglages", "Höhe", "\u22120.5", "€", "°C", "λ", "→", "±", "価格", "Цена"]
    for text in (f"# {one}\nseed: 10\nlam: [{other}, 2]\n" for one in words for other in words):
        assert decode(text.encode(), "file") == text
    assert decode((ROWS * 100 + "é").encode(), "file")[-1] == "é"


def test_what_is_no_text_is_refused():
    with pytest.raises(InputError, match=r"prices\.csv is not text"):
        decode(bytes(range(256)) * 8, "prices.csv")
