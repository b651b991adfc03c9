"""Feed the reader of study files damaged ones. Each must give a design or an InputError, in bounded time.

python benchmarks/fuzz_study_files.py [CPU-MINUTES] [SEED]
"""

import copy
import random
import re
import resource
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from stableou import InputError
from stableou.study.plan.expand import laid_out
from stableou.study.spec.loading import load_study

MOST_SECONDS = 30
FILES = {
    "p.py": """
def walk(t, rng, speed=1.0, *, y0=0.0): return y0 + speed * t
def fit(path, rng, fixed=None, shift=0): return {}
def a(x, rate=1.0): return -rate + 0 * x["t"]
def wave(t): return t * t
def draws(size, beta, rng): return rng.normal(size=size)
""",
    "d.csv": "t,used,load\n" + "".join(f"{k * k / 900},{int(k != 7)},{k % 3}\n" for k in range(31)),
    "base.yaml": "seed: 3\ngrid: [{name: a, n: 64, T: n^0.5}, {name: b, beta: [1, 2]}]\n",
}
STUDIES = [
    """
seed: 1
replicates: {mcse: 0.01, max: 500}
covariates: [constant, {name: rough}, "p.py:wave", {t: [0, 1, 99], x: [0, 2, 1]}]
estimators: [mle, {method: kstep, steps: [1, 2]}, {name: told, method: mle, knows: [beta]}]
statistics: limit
levels: [0.9, 0.95]
grid:
  - &a {name: a, beta: [1.2, 1.5], kappa: 0.7, n: [64, 128, 256], r: beta/5, T: n^0.3, y0: stationary}
  - {<<: *a, name: b, local: [{lam: 2}], mu2: 2*lam, noise: "p.py:draws"}
exclude: {beta: 1.2, grid: b}
report: {figures: [coverage], level: 0.9}
claims:
  - id: c
    when: beta > 1 and n >= 64
    tolerance: 0.1
    parts:
      - {name: rate, kind: rate, rate: sqrt(n) * h^(1 - 1/beta), twin: {rate: n}, expect: supported}
      - {name: limit, kind: efficiency, target: lad_efficiency(beta), decay: 1/log(n), where: {beta: 1.5}}
""",
    """
model: {scale: [load], reversion: trend, fixed: {beta: 1.5}, columns: {load: {file: d.csv}}}
times: {method: table, file: d.csv}
observation: [exact, {method: noise, sd: [0.1, 1]}]
estimators: [euler, {name: plain, method: mle, model: {}}]
grid: {n: 30, T: 1, sigma_load: [0, 0.5], lam_trend: 1/n}
""",
    """
grid:
  - {model: "p.py:walk", speed: [1, 2], y0: {name: normal, sd: 2}, estimators: "p.py:fit", n: 20, h: 0.1}
  - {model: {a: "p.py:a"}, rate: 2, times: [random, {method: jittered, spread: 0.2}], T: 4, h: [0.1, 0.2]}
""",
    "extends: base.yaml\nexecution: {block_size: 10}\ngrid: [{name: a, n: 32}, {name: b, lambda: -1}]\n",
]
WORDS = sorted(set(re.findall(r"[A-Za-z_][\w.:-]*\w|[a-zT]", "".join(STUDIES))))
NUMBERS = [0, -1, 1, 2, 0.5, 1e-320, 1e-9, 1e9, 1e99, 1e308, 10**400, float("nan"), float("inf")]
MARKS = [
    *"[]{}:,-*&!|>#'\"\t\n ^/()%@\\\0\u2212\ud7ff",
    "<<: ",
    "*a",
    "!!set ",
    "--- ",
    "? ",
    "1e999",
    "9" * 5000,
]


def formula(rng: random.Random, depth: int = 0) -> str:
    if depth > 4 or rng.random() < 0.3:
        return str(rng.choice(["n", "T", "h", "beta", "lam", "pi", "mu1", "sqrt", *NUMBERS[:10]]))
    left, right = formula(rng, depth + 1), formula(rng, depth + 1)
    call = rng.choice(["sqrt", "log", "exp", "min", "abs", "lad_efficiency", "n", "-"])
    operator = rng.choice([*"+-*/^<", "==", " and ", " if n else ", ".", ","])
    return rng.choice([f"({left}){operator}{right}", f"{call}({left})", f"{call}({left}, {right})"])


def value(rng: random.Random, depth: int = 0) -> Any:
    match rng.randrange(4 if depth > 1 else 6):
        case 0:
            return rng.choice([*NUMBERS, None, True, "", [], {}])
        case 1 | 2:
            return rng.choice(WORDS)
        case 3:
            return formula(rng)
        case 4:
            return [value(rng, depth + 1) for _ in range(rng.randrange(1, 4))]
    return {rng.choice(WORDS): value(rng, depth + 1) for _ in range(rng.randrange(1, 3))}


def containers(node: Any) -> list[Any]:
    inner = node.values() if isinstance(node, dict) else node
    return [node, *(each for item in inner if isinstance(item, dict | list) for each in containers(item))]


def damaged(rng: random.Random) -> bytes:
    """One of the studies with a few of its values changed, or else a few of its characters."""
    text = rng.choice(STUDIES)
    if rng.random() < 0.2:
        for _ in range(rng.randrange(1, 4)):
            at = rng.randrange(len(text))
            text = text[:at] + rng.choice([*MARKS, ""]) + text[at + rng.randrange(3) :]
        return text.encode(rng.choice(["utf-8", "utf-8", "utf-16", "utf-32"]))
    study = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        node = rng.choice(containers(study))
        new = copy.deepcopy(rng.choice(containers(study))) if rng.random() < 0.1 else value(rng)
        keys = list(node) if isinstance(node, dict) else list(range(len(node)))
        if keys and (choice := rng.random()) < 0.7:
            key = rng.choice(keys)
            if choice < 0.15:
                del node[key]
            else:
                node[key] = new
        elif isinstance(node, dict):
            node[rng.choice([*WORDS, 1, None])] = new
        else:
            node.append(new)
    return yaml.safe_dump(study, sort_keys=False).encode()


def prepare(folder: Path) -> None:
    for name, content in FILES.items():
        (folder / name).write_text(content)


def outcome(content: bytes, folder: Path) -> str:
    (file := folder / "study.yaml").write_bytes(content)
    try:
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            laid_out(load_study(file))
    except InputError:
        return "refused"
    return "accepted"


def main(minutes: float = 10, seed: float = 0) -> int:
    rng, counts, slowest = random.Random(seed), Counter[str](), 0.0
    with tempfile.TemporaryDirectory() as name:
        prepare(folder := Path(name))
        if {outcome(study.encode(), folder) for study in STUDIES} != {"accepted"}:
            sys.exit("A study is refused before it is damaged.")
        end = time.process_time() + 60 * minutes
        while (clock := time.process_time()) < end:
            content = damaged(rng)
            try:
                counts[outcome(content, folder)] += 1
            except Exception as error:
                frame = traceback.extract_tb(error.__traceback__)[-1]
                counts[fault := f"{type(error).__name__} in {Path(frame.filename).name}:{frame.lineno}"] += 1
                if counts[fault] == 1:
                    print(
                        fault, traceback.format_exc(-4), content[:3000].decode(errors="replace"), flush=True
                    )
            slowest = max(slowest, time.process_time() - clock)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{dict(counts)}; the slowest took {slowest:.1f} s, and the process at most {megabytes:.0f} MB.")
    return int(bool(counts.keys() - {"accepted", "refused"}) or slowest > MOST_SECONDS)


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
