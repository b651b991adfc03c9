import importlib
import json
import random
import subprocess
import sys

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from stableou import InputError
from stableou.study.plan.expand import design_of
from stableou.study.spec.document import read_document
from stableou.study.spec.loading import BUNDLE, json_schema, load_study, shipped_studies

CLEAN = "# réglages\nseed: 10\nreplicates: 1000\ngrid:\n  lam: [-0.5, 2]\n  sigma: 0.01\n  n: [1000]\n"


def load(tmp_path, content):
    file = tmp_path / "study.yaml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_study(file)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "---\n" + CLEAN.replace("\n", "  \n\n"),
        CLEAN.replace("  ", "\u00a0\u00a0").replace(": ", ":\u00a0"),
        CLEAN.replace("[1000]", "[1e3]").replace("0.01", "1e-2"),
        CLEAN.replace("1000", "1_000").replace("0.01", ".01"),
        CLEAN.replace("1000", "1000.0").replace("2]", "+2.]"),
        CLEAN.replace("1000", "'1E+3'").replace("0.01", '"0.010"'),
        CLEAN.replace("seed: 10", "seed: 010"),
        CLEAN.replace("-0.5", "\u22120.5"),
        CLEAN.replace("lam:", "lambda:").replace("[1000]", "1000"),
    ],
)
def test_a_file_reads_the_same_however_it_is_saved_or_spelt(tmp_path, content):
    study = load(tmp_path, content).study
    assert study == load(tmp_path, CLEAN).study
    grid = study.grid[0]
    assert (study.seed, study.replicates, grid.lam, grid.sigma, grid.n) == (
        10,
        1000,
        [-0.5, 2],
        [0.01],
        [1000],
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("grid:\n  T: 1e300", r"line 2: grid.T: the period must be from 1e-100 to 1e100"),
        ("grid:\n  n: 0.1", r"line 2: grid.n: must be a whole number, not 0.1"),
        ("grid:\n  beta: [1.5, 1.50]", r"line 2: grid.beta: 1.5 is listed twice"),
        ("grid:\n  beta:\n  - 1.5\n  - 2.1", r"line 4: grid.beta: must be less than or equal to 2"),
        ("grid: {beta: .nan}", "finite"),
        ("grid: {beta: true}", "must be a number, not True"),
        ("grid: {beta: []}", "must not be empty"),
        ("grid:\n  beta:\n", "must be a number, not None"),
        ("grid:\n  sigma: 1,5", "decimals with a point"),
        ("grid: {lam: [0,5, 1,5]}", "'0,5' could be one number or two"),
        ("grid: {n: [10,000]}", "'10,000' could be one number or two"),
        ("grid:\n  T: 1:30", "must be a number, not '1:30'"),
        ("grid: {r: automatic}", "must be a number or auto"),
        ("replicate: 5\ngrid: {}", r"line 1: replicate: unknown key. Did you mean 'replicates'\?"),
        ("grid:\n  Beta: 1", r"line 2: grid.Beta: unknown key. Did you mean 'beta'\?"),
        ("grid: {}\nreplicates: {mcse: 0.01, max: 9, mni: 2}", r"Did you mean 'min'\?"),
        ("grid: {}\nreplicates: {mcse: 0.01}", "the key max is required"),
        ("grid: {}\nreport: {figure: none}", r"Did you mean 'figures'\?"),
        ("grid: {}\nbeta: 1.5", "belongs under grid"),
        ("grid:\n  n: 64\n  n: 128", r"line 3: the key 'n' is given twice, first on line 2"),
        ("seed: 1\ngrid: {lam: 1, lambda: 2}", "line 2: grid: lam and lambda are the same key"),
        ("grid:\n  n: 64\n  lambda: x y", "line 3: grid.lam: must be a number"),
        ("grid: {}\nlevels: 95", "less than 1"),
        ("grid: {}\nseed: -1", "greater than or equal to 0"),
        ("grid: {}\nestimators: [{name: 12, method: mle}]", "Put it in quotes"),
        ("grid: {}\nclaims: elsewhere.yaml", "there is no file"),
        ("grid:\n\tn: 64", "line 2: YAML does not allow a tab"),
        ("grid: {n: [64}", "line 1: expected"),
        ("grid: !!python/object/apply:os.getcwd []", "has no meaning in a study"),
        ("seed: 1\ngrid: {beta: 1,5}", "line 2: grid: 5 stands where a key should"),
        ("grid: {}\nexclude:\n# - {n: 64}", "line 2: exclude: has no value"),
        ("grid: {}\n---\nseed: 2", "line 2: '---' starts a second document"),
        ("grid: {}\ntitle: !!bool x", "not a YAML study file"),
        ("seed: 1", "the key grid is required"),
        ("", "a study is a mapping"),
        (b"\x89PNG\0\0", "is not text"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def _alias_bomb():
    lines = [f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]" for k in range(1, 12)]
    return "\n".join(["a0: &a0 [1]", *lines])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("#" * 300_000, "at most 256 KiB"),
        ("grid: " + "[" * 100_000, "at most 20 levels"),
        ("- " * 5000 + "1", "at most 20 levels"),
        ("grid: &self [*self]", "at most 20 levels"),
        (_alias_bomb(), "over 100,000 values"),
        ("grid: {n: 1e9}", "50000000"),
        ("grid: {}\nreplicates: 1e12", "10000000"),
        ("grid: {" + ", ".join(f"{key}: {list(range(1, 999))}" for key in ("lam", "T", "y0")) + "}", "cells"),
        (f"grid: {{}}\nestimators: {{method: kstep, steps: {list(range(99))}, observe: [sampled, averaged],"
         " literal: [true, false]}", "at most 200"),
    ],
    ids=range(9),
)  # fmt: skip
def test_what_is_past_a_limit_is_refused_before_it_is_built(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        design_of(load(tmp_path, content))


def test_an_omitted_key_has_its_documented_default(tmp_path):
    study = design_of(load(tmp_path, "grid: {}")).study
    grid = {
        key: study["grid"][0][key] for key in ("lam", "mu", "sigma", "beta", "kappa", "n", "r", "T", "y0")
    }
    assert grid == {
        **{key: [1] for key in ("lam", "sigma", "kappa", "T")},
        **{"mu": [[1]], "beta": [1.5], "n": [1024], "r": ["auto"], "y0": [0]},
    }
    assert (study["seed"], study["replicates"], study["levels"]) == (1, 500, [0.9, 0.95])
    assert [each["name"] for each in study["covariates"]] == ["constant"]
    assert [each["name"] for each in study["estimators"]] == ["preliminary", "kstep", "mle"]


def test_a_name_may_be_any_one_line_of_text(tmp_path):
    name = "Café\u00a0研究 👩\u200d💻"
    assert load(tmp_path, f"title: {name}\ngrid: {{}}").study.title == name
    with pytest.raises(InputError, match="one line"):
        load(tmp_path, 'title: "two\\nlines"\ngrid: {}')


def test_an_option_is_text_unless_it_is_a_switch(tmp_path):
    (tmp_path / "own.py").write_text("def f(path, rng, country, day, robust=True, season='on'): pass")
    own = "{function: 'own.py:f', country: NO, day: 2024-01-31, robust: no, season: off}"
    design = design_of(load(tmp_path, f"grid: {{}}\nestimators: [{own}, {{method: mle, literal: yes}}]"))
    options = {
        name: design.products[fit.product].recipe.options for name, fit in design.cells[0].fits.items()
    }
    assert options == {
        "f": {"country": "NO", "day": "2024-01-31", "robust": False, "season": "off"},
        "mle": {"literal": True},
    }


def test_anchors_and_merges_work(tmp_path):
    grids = load(tmp_path, "grid:\n- &base {n: 64, beta: 1.2}\n- {<<: *base, beta: 1.7}").study.grid
    assert [(grid.n, grid.beta) for grid in grids] == [([64], [1.2]), ([64], [1.7])]


@given(st.floats(-1e300, 1e300), st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", "'{!r}'"]))
def test_any_number_is_read_exactly(tmp_path_factory, value, spelling):
    content = f"grid:\n  lam: {spelling.format(value)}"
    assert load(tmp_path_factory.mktemp("number"), content).study.grid[0].lam == [value]


def test_the_shipped_schema_is_the_one_that_the_definition_gives():
    assert json.loads((BUNDLE / "workflow/schemas/study.schema.json").read_text()) == json_schema()


@pytest.mark.parametrize(
    "file", [BUNDLE / "workflow/template.yaml", *shipped_studies().values()], ids=lambda file: file.stem
)
def test_shipped_studies_meet_the_schema_and_survive_being_resolved(file):
    jsonschema.validate(read_document(file).data, json_schema())
    design = design_of(load_study(file))
    assert (
        design_of(load_study(json.loads(json.dumps(design.study)), file.parent)).scenarios == design.scenarios
    )


@pytest.mark.parametrize("text", ["grid: {bta: 1}", "grid: {beta: 3}", "seed: 1", "grid: {n: [[64]]}"])
def test_the_schema_refuses_what_the_reader_does(text):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(text), json_schema())


def test_a_study_takes_what_it_leaves_out_from_the_one_that_it_extends(tmp_path):
    base = "seed: 7\nreplicates: 9\ngrid:\n- {name: a, beta: 1.2, n: 64}\n- {name: b, mu: [[1, 2]]}"
    (tmp_path / "base.yaml").write_text(base)
    study = load(tmp_path, "extends: base.yaml\nreplicates: 5\ngrid: [{name: a, n: 128}, {name: c}]").study
    assert (study.seed, study.replicates) == (7, 5)
    assert [(grid.name, grid.beta, grid.n) for grid in study.grid] == [
        ("a", [1.2], [128]),
        ("c", [1.5], [1024]),
    ]
    with pytest.raises(InputError, match=r"base\.yaml, line 5: grid\.mu"):
        design_of(load(tmp_path, "extends: base.yaml\ngrid: {name: b}"))
    (tmp_path / "base.yaml").write_text("extends: base.yaml")
    with pytest.raises(InputError, match="extend each other"):
        load(tmp_path, "extends: base.yaml")


def test_lambda_in_a_study_overrides_lam_in_the_one_that_it_extends(tmp_path):
    (tmp_path / "base.yaml").write_text("grid: {name: a, lam: 2, n: 64}")
    (grid,) = load(tmp_path, "extends: base.yaml\ngrid: {name: a, lambda: 3}").study.grid
    assert (grid.lam, grid.n) == ([3], [64])


def test_a_damaged_study_is_accepted_or_refused(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(BUNDLE / "benchmarks")
    fuzz, rng = importlib.import_module("fuzz_study_files"), random.Random(1)
    fuzz.prepare(tmp_path)
    assert {fuzz.outcome(study.encode(), tmp_path) for study in fuzz.STUDIES} == {"accepted"}
    assert {fuzz.outcome(fuzz.damaged(rng), tmp_path) for _ in range(100)} == {"accepted", "refused"}


def test_reading_a_study_loads_no_numba():
    code = f"import sys, {load_study.__module__} as m; m.load_study('quick'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pydantic" in loaded and "numba" not in loaded
