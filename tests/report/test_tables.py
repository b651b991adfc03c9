import csv
import io
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import html
from markdown_it import MarkdownIt

from stableou.report.latex import with_formulas
from stableou.report.tables import (
    Badge,
    Measured,
    Setting,
    Table,
    as_csv,
    as_html,
    as_latex,
    as_markdown,
    entry_text,
)
from stableou.report.text import tick_label

AWKWARD = [
    r"\input{other} 50% & $x_1^2$ #3 ~ {",
    "[1cm] a|b",
    "*star* _under_ `tick` <b>tag</b> &amp; [link](x) ~~gone~~",
    "$$ λβ₁² ≤ √n, Lévy, 中文",
    "two\n\nparagraphs",
    '"quoted", too',
]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.9481, 0.0098, "0.948 (0.010)"),
        (0.9481, 0.0049, "0.948 (0.005)"),
        (0.9481, 0.0213, "0.948 (0.021)"),
        (-0.0004, 0.04, "0.00 (0.04)"),
        (-12345.6, 432.0, "-12300 (400)"),
        (1.234e-7, 2.3e-9, "1.234e-7 (0.023e-7)"),
        (3e200, 1e200, "3.0e200 (1.0e200)"),
        (1.0, 0.0, "1 (0)"),
        (math.inf, math.nan, "∞"),
    ],
)
def test_digits_follow_the_error(value, error, text):
    assert entry_text(Measured(value, error)).replace("\N{MINUS SIGN}", "-") == text


@given(value=st.floats(-1e300, 1e300), error=st.floats(1e-300, 1e300))
def test_rounding_moves_a_number_by_little_beside_its_error(value, error):
    shown, _ = entry_text(Measured(value, error)).replace("\N{MINUS SIGN}", "-").split(" ")
    exact_to_four_digits = error <= 1e-12 * abs(value)
    slack = 5e-4 * abs(value) if exact_to_four_digits else 0.18 * error
    assert abs(float(shown) - value) <= slack


def test_ticks_use_powers_of_ten_only_when_long():
    assert [tick_label(x) for x in (0, 0.1 + 0.2, 16384, 1e-6, 2e8)] == ["0", "0.3", "16384", "10⁻⁶", "2·10⁸"]


def test_csv_keeps_all_digits_and_no_formula():
    rows = [
        [text, Setting("\N{MINUS SIGN}1"), Measured(-1 / 3, 0.01)]
        for text in ("=1+1", " @x", "-a", "+b", "\tc")
    ]
    rows.append([AWKWARD[5], Setting("=auto"), None])
    found = list(csv.reader(io.StringIO(as_csv(Table(["=name", "lam", "bias"], rows)).lstrip("\ufeff"))))
    assert found[0] == ["'=name", "lam", "bias", "bias mcse"]
    assert [row[0][0] for row in found[1:6]] == ["'"] * 5
    assert [float(field) for field in found[1][1:]] == [-1, -1 / 3, 0.01]
    assert found[6] == [AWKWARD[5], "'=auto", "", ""]


def test_markdown_shows_names_as_they_are():
    source = as_markdown(Table(["name", "n"], [[text, 1] for text in AWKWARD]))
    tokens = MarkdownIt("commonmark").enable(["table", "strikethrough"]).parse(source)
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for cell in cells for child in cell} == {"text"}
    assert [cell[0].content for cell in cells[2::2]] == [" ".join(text.split()) for text in AWKWARD]


def test_html_shows_names_as_they_are():
    names = [*AWKWARD, "n^(2)"]
    page = html.fromstring(
        as_html(Table([(AWKWARD[2], "name"), (AWKWARD[2], "n")], [[text, 1] for text in names]))
    )
    assert [row[0].text_content() for row in page.iterfind("tbody/tr")] == [
        " ".join(text.split()) for text in names
    ]
    assert {element.tag for element in page.iter()} == {"table", "thead", "tbody", "tr", "th", "td", "span"}
    assert page.find("thead/tr/th").get("colspan") == "2"


@pytest.mark.parametrize(
    ("text", "source", "page"),
    [
        (r"$\lambda_n^{1/2}$ & <b>", r"$\lambda_n^{1/2}$ \& ", "λ<sub>n</sub><sup>1/2</sup> &amp; &lt;b&gt;"),
        ("from $5 to $6", r"from \$5 to \$6", "from $5 to $6"),
        (r"$\broken{$", r"\${\textbackslash}broken\{\$", r"$\broken{$"),
        ("like n^(r/2)", r"like $n^{\mbox{\scriptsize r/2}}$", "like <i>n</i><sup>r/2</sup>"),
    ],
)
def test_only_formulas_are_typeset(text, source, page):
    typeset = with_formulas(text)
    assert typeset.latex.startswith(source)
    assert typeset.html == page


def test_a_wide_table_fits_the_page_and_loses_no_entry(compiled):
    def table(columns):
        rows = [
            [Setting(f"0.{k}"), "least-squares", *(Measured(k + j / 100, 0.02, 3) for j in range(columns))]
            for k in range(70)
        ]
        header = ["β", "estimator", *((f"group {j // 3}", f"c{j}") for j in range(columns))]
        return as_latex(Table(header, rows, "A caption. " * 30, "A note.", stub=2))

    narrow, stacked, split = table(3), table(6), table(30)
    assert r"1.010\,(0.020)" in narrow
    assert "& (0.020) &" in stacked
    assert all(f"group {k}" in stacked.partition("bottomrule")[0] for k in range(2))
    assert sorted(re.findall(r"& (\d+\.\d{3})\b", split)) == sorted(
        f"{k + j / 100:.3f}" for k in range(70) for j in range(30)
    )
    compiled(narrow + stacked + split)


def test_the_check_of_the_page_sees_a_table_that_runs_off(compiled):
    with pytest.raises(AssertionError, match="Overfull"):
        compiled(r"\begin{table}\centering\begin{tabular}{l}" + "wide " * 40 + r"\end{tabular}\end{table}")


def test_latex_compiles_with_booktabs_alone(compiled):
    codes = [*range(0x400), *range(0x2000, 0x2300)]
    every_character = ["".join(map(chr, codes[start : start + 4])) for start in range(0, len(codes), 4)]
    tables = [
        Table([AWKWARD[1], "β"], [[text, Measured(-0.5, 0.01)] for text in AWKWARD], " ".join(AWKWARD)),
        Table(["characters", "verdict"], [[text, Badge("> 64?")] for text in every_character], "Long."),
        Table(["formula"], [[with_formulas("$λ_1 ≤ 5%$ of n^0.6")]]),
        Table(["empty"], []),
    ]
    assert "Missing character" not in compiled("\n".join(map(as_latex, tables)))
