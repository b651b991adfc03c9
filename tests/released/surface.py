"""The documented names, signatures, flags, JSON keys and study keys. surface.json holds the release's."""

import hashlib
import inspect
import io
import json
import re
import runpy
import subprocess
import sys
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from functools import reduce
from operator import getitem
from pathlib import Path
from unittest import mock

import stableou as so
from stableou.study.plan.expand import design_of
from stableou.study.spec.loading import load_study

STORED = Path(__file__).with_suffix(".json")
RESULTS = Path(__file__).parents[1] / "study" / "stored" / "whole" / "results"
STUDIES = ["paper", "extensions", "testing", "calibration"]

# What the release's manual says that a program may read from each object that it is handed.
MEMBERS = {
    "Parameters": "lam mu beta sigma from_array to_array to_dict",
    "Path": "t y x n q T h start columns integrals",
    "integrals": "zeta",
    "Estimate": "values stderr cov intervals status extras log_sigma",
    "derivatives": "logpdf d_y d_beta d_yy d_ybeta d_betabeta",
    "information": "location index cross scale",
    "finite_sample": "names coverage efficiency at n_for errors normalised studentised",
    "Fit": "estimates params stderr status usable method names conf_int cov loglik aic bic half_life "
    "long_run_level n dropped T dt unit residuals path model warnings notes summary diagnostics periods "
    "forecast apply backtest test select",
    "long_run_level": "estimate stderr lower upper meaning",
    "conf_int": "loc to_pandas",
    "test": "hypothesis method statistic df pvalue note",
    "selection": "selected dropped steps",
    "diagnostics": "checks findings",
    "check": "pvalue",
    "forecast": "times median scale simulated quantiles interval paths",
    "applied": "times observed predictions residuals loss forecast apply",
    "backtest": "times observed predictions failures coverage loss",
    "predictions": "median scale quantiles",
    "comparison": "best to_dataframe",
    "periods": "times n status params stderr conf_int pooled constancy",
    "constancy": "pvalue drift_pvalue noise_pvalue failures",
    "study": "summary replicates claims study folder select close to_dataframe plot table replay",
    "replicate": "path truth fit rng",
}
# The manual does not give all the arguments of these. answers.py calls them as it shows.
WITHOUT_SIGNATURE = {"conf_int.loc", "integrals.zeta", "forecast.paths"}
COMMANDS = ["", "fit", "simulate", "init", "plan", "run", "report", "replay", "pack", "verify"]
# The release's schema has these for its own use, and its manual does not.
INTERNAL_KEYS = {"/grid/links", "/grid/parameters"}
# The keys of `stableou fit --json` whose contents the manual leaves open, or that hold sentences.
OPEN_KEYS = [
    "diagnostics",
    "findings",
    "warnings",
    "notes",
    "time_unit",
    "tests",
    "selection",
    "periods",
    "forecast",
    "backtest",
    "long_run_level",
]


def stableou(*arguments, cwd="."):
    """What the command prints. It must succeed. It runs in this process, which saves its start-up."""
    printed = io.StringIO()
    with (
        mock.patch("sys.argv", ["stableou", *map(str, arguments)]),
        chdir(cwd),
        redirect_stdout(printed),
        warnings.catch_warnings(),
    ):
        try:
            runpy.run_module("stableou", run_name="__main__")
        except SystemExit as ending:
            assert not ending.code, printed.getvalue()
    return printed.getvalue()


def launch(program, *arguments, cwd):
    """What `stableou` or `snakemake` prints in a process of its own. It must succeed."""
    command = [sys.executable, "-m", program, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def examples():
    """An object of each kind in MEMBERS."""
    theta = so.Parameters(0.5, [2.0, 1.0], 1.5, 1.0)
    path = so.simulate(theta, 120, 120.0, ["constant", "cosine"], rng=1)
    with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        fit, plain = so.fit(path), so.fit(path.y[:101])
        comparison = so.compare({"waves": fit, "none": so.fit(path.y, T=120)}, refit=60)
    backtest, periods = fit.backtest(refit=60), fit.periods(60)
    study = so.open_study(RESULTS)
    return {
        "Parameters": theta,
        "Path": path,
        "integrals": path.integrals,
        "Estimate": so.Estimate(theta.to_array()),
        "derivatives": so.stable.derivatives(1.0, 1.5),
        "information": so.stable.information(1.5),
        "finite_sample": so.finite_sample(theta, 1000, covariates=["constant", "cosine"], size=1000, rng=1),
        "Fit": fit,
        "long_run_level": fit.long_run_level,
        "conf_int": fit.conf_int(method="wald"),
        "test": fit.test(method="wald"),
        "selection": fit.select(),
        "diagnostics": fit.diagnostics(),
        "check": fit.diagnostics().checks["shape"],
        "forecast": fit.forecast(),
        "applied": plain.apply(path.y[101:]),
        "backtest": backtest,
        "comparison": comparison,
        "predictions": backtest.predictions["stable"],
        "periods": periods,
        "constancy": periods.constancy(19, rng=1),
        "study": study,
        "replicate": study.replay(0, beta=1.2),
    }


def signature(thing):
    """A row of name, kind and default for each argument; None for what is read and not called."""
    # A Fit is not built directly, and an exception takes what Python's own do.
    if not callable(thing) or thing in (so.Fit, so.FitWarning, so.InputError):
        return None
    return [
        [given.name, given.kind.name, None if given.default is given.empty else repr(given.default)]
        for given in inspect.signature(thing).parameters.values()
    ]


def signatures(objects):
    found = {f"so.{name}": getattr(so, name) for name in so.__all__}
    found |= {f"so.stable.{name}": getattr(so.stable, name) for name in so.stable.__all__}
    for label, example in objects.items():
        members = [name for name in MEMBERS[label].split() if hasattr(example, name)]
        found |= {f"{label}.{name}": getattr(example, name) for name in members}
    return {name: None if name in WITHOUT_SIGNATURE else signature(thing) for name, thing in found.items()}


def breaks(old, new):
    """The ways in which a call that suits the signature `old` could fail, or mean otherwise, under `new`."""
    if old is None or new is None:
        return [] if old == new else ["it changed between a function and a value"]
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    found = []
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            found.append(f"{name} is gone")
            continue
        if kind != "KEYWORD_ONLY" and now[name][1] != kind:
            found.append(f"{name} is now {now[name][1]}")
        if kind == "POSITIONAL_OR_KEYWORD" and now[name][0] != place:
            found.append(f"{name} has moved")
        if default is not None and now[name][2] != default:
            found.append(f"the default of {name} was {default}, and is {now[name][2]}")
    added = [row for row in new if row[0] not in {name for name, *_ in old}]
    required = [name for name, kind, default in added if default is None and not kind.startswith("VAR_")]
    return found + [f"{name} is new and required" for name in required]


def flags(command):
    """Each flag in a command's help, and whether it takes a value."""
    found = {}
    for line in re.findall(r"^  (--\S.*?)(?:  |$)", stableou(*command.split(), "--help"), re.MULTILINE):
        takes_value = not line.split()[-1].startswith("--")
        found |= dict.fromkeys(re.findall(r"--[\w-]+", line), takes_value)
    return found


def fit_json(folder):
    """What `stableou fit --json` gives with every part asked for, and the release's intervals.

    Of the open keys, only the type of the value is kept.
    """
    series = "--lam 0.5 --mu 2,1 --covariates constant,cosine:period=30 --n 120 --T 120 --seed 1"
    stableou("simulate", *series.split(), "--out", "path.csv", cwd=folder)
    parts = "--y y --x cosine --test lam=0.5 --select bic --period 60 --forecast 1 --backtest --json"
    parts += " --interval wald"
    printed = json.loads(stableou("fit", "path.csv", *parts.split(), cwd=folder))
    return dict(leaves(printed | {key: type(printed[key]).__name__ for key in OPEN_KEYS}))


def leaves(data, place=""):
    """Each value of a JSON document, by its place. A list that holds no object is one value."""
    if isinstance(data, list) and data and isinstance(data[0], dict):
        data = dict(enumerate(data))
    if not isinstance(data, dict):
        yield place, data
        return
    for key, value in data.items():
        yield from leaves(value, f"{place}/{key}")


def study_keys(folder):
    """Each key of the schema that `stableou init` writes, by its place, with the words that it offers."""
    stableou("init", "study.yaml", cwd=folder)
    schema, found = json.loads(Path(folder, "study.schema.json").read_text()), {}

    def visit(node, place, within):
        if not isinstance(node, dict):
            return
        if (name := node.get("$ref")) and name not in within:
            visit(reduce(getitem, name.split("/")[1:], schema), place, [*within, name])
        words = node.get("enum", [node["const"]] if "const" in node else [])
        found[place] = sorted({*found.get(place, []), *words})
        for choice in [*node.get("anyOf", []), *node.get("oneOf", []), node.get("items")]:
            visit(choice, place, within)
        for key, child in node.get("properties", {}).items():
            visit(child, f"{place}/{key}", within)

    visit(schema, "", [])
    return {place: words for place, words in found.items() if place not in INTERNAL_KEYS}


def cells(file):
    """The number of a released study's cells, and a digest of their ids."""
    # `stableou plan` would also time every estimator, which takes many times as long.
    ids = [cell.id for cell in design_of(load_study(file)).cells]
    return [len(ids), hashlib.sha256(" ".join(ids).encode()).hexdigest()[:12]]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "signatures": signatures(examples()),
            "flags": {command: flags(command) for command in COMMANDS},
            "fit --json": fit_json(folder),
            "study keys": study_keys(folder),
            "cells": {study: cells(STORED.with_name("studies") / f"{study}.yaml") for study in STUDIES},
        }
    texts = [
        f'"{part}": {{\n' + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in entries.items()) + "\n}"
        for part, entries in parts.items()
    ]
    STORED.write_text("{\n" + ",\n".join(texts) + "\n}\n")
    print(f"Recorded the surface of {Path(so.__file__).parent}")
