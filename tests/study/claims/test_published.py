"""Published tables, against estimators whose laws are known."""

import pytest

import stableou as so
from stableou.study.run.steps import verdicts_of
from tests.running import run_in_process
from tests.study.helpers import design, study_file, write

PLUGIN = """
    import math
    import stableou as so

    def normal(path, rng):
        z = rng.standard_normal()
        return so.Estimate({"lam": 1 + z / path.n**0.5}, extras={"p_z": math.erfc(abs(z) / 2**0.5)})
"""
KEYS = {"replicates": 500, "estimators": ["f.py:normal"], "grid": {"n": [16, 100], "beta": [1.25, 1.5]}}
HEADER = "n,beta,estimator,parameter,extra,measure,value,replicates\n"
TRUE = HEADER + "16,1.5,normal,lam,,rmse,0.250,500\n100,1.2,normal,,p_z,rejection_rate,0.05,200\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    write(folder / "f.py", PLUGIN)
    write(folder / "t.csv", TRUE)
    claims = [{"id": "t", "kind": "table", "file": "t.csv"}]
    run_in_process(study_file(folder, **KEYS, claims=claims), folder / "out").close()
    return folder


def judged(folder, table, encoding="utf-8", **keys):
    (folder / "t.csv").write_text(table, encoding)
    laid_out = design(folder, **KEYS, claims=[{"id": "t", "kind": "table", "file": "t.csv", **keys}])
    with so.open_study(folder / "out") as results:
        return verdicts_of(laid_out, results.replicates)[0]


def test_a_true_table_is_supported_with_the_summary_s_own_numbers(folder):
    with so.open_study(folder / "out") as results:
        (part,) = results.claims[0]["parts"]
        ours = results.select(n=16, beta=1.5).summary.sel(parameter="lam").squeeze()
    first, second = part["entries"]
    assert (part["verdict"], first["line"], first["printed"]) == ("supported", 2, "0.250")
    assert [first["value"], first["mcse"]] == pytest.approx(
        [ours["rmse"].item(), ours["rmse_mcse"].item()], rel=1e-5
    )
    assert second["labels"] == {"n": 100, "beta": 1.25, "estimator": "normal", "extra": "p_z", "level": 0.95}


def test_the_verdict_follows_the_entries_their_digits_and_their_replicates(folder):
    rows = {
        "0.320,500,": "contradicted",
        "0.3,500,": "supported",
        "0.320,20,": "supported",
        "0.250,1000,": "inconclusive",
        "0.320,1000,": "contradicted",
        "0.320,500,yes": "contradicted",
    }
    table = "n,value,replicates,misprint\n" + "".join(f"16,{row}\n" for row in rows)
    keys = {"estimator": "normal", "parameter": "lam", "measure": "rmse", "where": {"beta": 1.5}}
    (part,) = judged(folder, table, **keys)["parts"]
    assert [entry["verdict"] for entry in part["entries"]] == list(rows.values())
    assert (part["verdict"], part["comparisons"]) == ("contradicted", 5)
    claim = judged(
        folder,
        "n,value,replicates,misprint\n16,0.25,500,\n16,2.5,500,yes\n",
        **keys,
        twin={"measure": "bias"},
    )
    assert [part["verdict"] for part in claim["parts"]] == ["supported", "contradicted"]
    assert [entry["differs"] for entry in claim["parts"][0]["entries"]] == [False, True]


def test_only_a_yes_takes_an_entry_out_of_the_verdict(folder):
    keys = {"estimator": "normal", "parameter": "lam", "measure": "rmse", "where": {"beta": 1.5}}
    table = "n,value,replicates,misprint\n16,0.25,500,\n16,2.5,500,"
    assert judged(folder, table + "N", **keys)["verdict"] == "contradicted"
    with pytest.raises(so.InputError, match="line 3: misprint must be yes, no or empty"):
        judged(folder, table + "-", **keys)


def test_a_table_as_a_spreadsheet_saves_it_reads_the_same(folder):
    saved = TRUE.replace(",", ";").replace(".", ",").replace("0,05", "5%").replace("\n", "\r\n")
    clean, other = (judged(folder, *given)["parts"][0]["entries"] for given in ([TRUE], [saved, "utf-16"]))
    assert [entry | {"printed": ""} for entry in other] == [entry | {"printed": ""} for entry in clean]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("32,1.5,mle,lam,,rmse,0.25,500", "t.csv, line 3: it matches no cell"),
        ("16,2,mle,lam,,rmse,0.25,500", "line 3: it matches no cell: beta = 2 is not the beta = 1.5 of"),
        ("16,1.5,mle,lam,t,mean,0.25,500", "extra does not apply to the measure mean"),
        ("16,,mle,lam,,rmse,0.25,500", "line 3: it matches 2 cells. Tell them apart by beta"),
        ("16,1.5,mel,lam,,rmse,0.25,500", "Did you mean 'mle'"),
        ("16,1.5,mle,lam,,rsme,0.25,500", "Did you mean 'rmse'"),
        ("16,1.5,mle,,,rmse,0.25,500", "needs one parameter"),
        ("16,1.5,mle,lam,,coverage,94.5,500", "Write a percentage as 94.5%"),
        ("16,1.5,mle,lam,,quantile,1,500", "needs the key probability"),
        ("16,1.5,mle,lam,,rmse,n/a,500", "value must be a number"),
        ("16,1.5,mle,lam,,rmse,0.25,", "replicates must be a whole number"),
    ],
)
def test_a_row_that_cannot_be_compared_is_refused_with_its_line(tmp_path, row, message):
    write(tmp_path / "t.csv", f"{HEADER}16,1.5,mle,lam,,rmse,0.25,500\n{row}\n")
    with pytest.raises(so.InputError, match=message):
        design(tmp_path, grid=KEYS["grid"], claims=[{"id": "t", "kind": "table", "file": "t.csv"}])
