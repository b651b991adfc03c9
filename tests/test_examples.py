"""The worked example prints what its page says."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data" / "de_price_hourly.csv"
PAGE = (ROOT / "docs" / "electricity.md").read_text(encoding="utf-8")

pytestmark = pytest.mark.skipif(not DATA.exists(), reason="the electricity prices are not shipped")


def run_block(number, folder):
    """Run one of the page's commands, on the prices under the names that they have at their source."""
    rows = DATA.read_text().partition("\n")[2]
    (folder / "Forecasts_DE_DNN_LEAR_ensembles.csv").write_text(",Real price,LEAR Ensemble\n" + rows)
    program, *words = shlex.split(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)[number].replace("\\\n", ""))
    words = ["-m", program, *words] if program == "stableou" else [str(ROOT / words[0]), *words[1:]]
    return subprocess.run(
        [sys.executable, *words], cwd=folder, capture_output=True, text=True, check=True
    ).stdout


def test_the_script_prints_the_page_s_tables(tmp_path):
    output = run_block(0, tmp_path)
    assert re.findall(r"^\|.*", output, re.MULTILINE) == re.findall(r"^\|.*", PAGE, re.MULTILINE)
    assert re.findall(r"```text\n(.*)", PAGE)[0] in output
    assert "parameters are not constant" in (tmp_path / "electricity.html").read_text(encoding="utf-8")


def test_the_command_fits_the_daily_means(tmp_path):
    output = run_block(1, tmp_path)
    assert re.search(r"Transitions: +727\n.*day", output)
    assert (tmp_path / "electricity.html").read_text(encoding="utf-8").count("<img") == 5
