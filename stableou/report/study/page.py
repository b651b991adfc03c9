"""A study's report.html, figures and tables, from its stored results alone."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from stableou.base.text import counted
from stableou.report.claims.section import claims_sections
from stableou.report.common import latex
from stableou.report.common.blocks import Block, Bullets, Code, Entry, Folded, Section, Table
from stableou.report.common.files import write_whole
from stableou.report.common.output import Output
from stableou.report.common.page import render_page
from stableou.report.common.style import styled
from stableou.report.common.tables import markdown_text
from stableou.report.study import caveats, methods
from stableou.report.study.answer import Answer, findings, main_grid
from stableou.report.study.custom.frames import as_spreadsheet, measure_frame
from stableou.report.study.custom.requested import requested
from stableou.report.study.grids import GridResults, Stored
from stableou.report.study.methods import listed
from stableou.report.study.sections import grid_sections
from stableou.report.study.trust import Trust
from stableou.study.store.results import Results, open_study

_MARKS = [
    "Coverage is the share of intervals that hold the truth. A failed fit counts as a miss.",
    "Efficiency is 1 for an estimator at the theory's bound. At 0.5, its errors are √2 times as large.",
    "Dashed lines are what the theory predicts, and bands are 95% Monte Carlo intervals.",
    "Open markers, dotted curves and † lie outside the theory's hypotheses. An arrowhead is beyond the axis.",
    "In 0.948 (0.010), the second number is the Monte Carlo standard error.",
]
_TRUST: list[list[Entry]] = [
    [Trust(1024, True, True).badge(), "The intervals hold from n = 1024 on."],
    [Trust(1024, True, False).badge(), "They seem to, but more replicates are needed to be sure."],
    [Trust(4096, False, True).badge(), "They fall short even at n = 4096, the largest tried."],
    [Trust(4096, False, False).badge(), "They seem to fall short, but that may be chance."],
]


def write_report(folder: str | Path, cores: int = 1) -> Path:
    """Write report.html, figures/ and tables/ into a study's folder, and return the page's path."""
    with open_study(folder) as results:
        return write_page(Stored.of(results), results.claims, Path(folder), results.select, cores)


def write_page(
    stored: Stored,
    verdicts: list[dict[str, Any]],
    folder: Path,
    select: Callable[..., Results] | None = None,
    cores: int = 1,
) -> Path:
    """The answer first, and the detail folded below. `select` finds the cells of custom figures."""
    output, wanted = Output(folder, stored.options.pdf), stored.options.grids
    grids = [grid for grid in stored.grids if wanted is None or grid.name in wanted]
    own, problems = requested(stored, select, output) if select else ([], [])
    main = main_grid(grids) or main_grid(stored.grids)
    blocks: list[Block] = [
        Bullets(findings(main, stored.chosen(), verdicts)),
        *problems,
        *caveats.notices(stored),
    ]
    if main and stored.options.figures:
        with styled(), np.errstate(all="ignore"):
            drawn = Answer(main).figure()
        if drawn:
            blocks.append(output.picture("overview", lambda: drawn[0], *drawn[1:]))
    blocks += claims_sections(verdicts, stored.estimators, output) if verdicts else []
    blocks += [Section("Your figures and tables", own)] if own else []
    blocks += [_key(stored), *_grids(grids, output)]
    if messages := caveats.messages(stored):
        blocks.append(Section("Messages", messages, folded=True))
    blocks.append(_methods(stored, output))
    output.draw_pictures(cores)
    title, page = stored.study.get("title") or "A simulation study", folder / "report.html"
    write_whole(page, render_page(title, blocks, _subtitle(stored)).encode(errors="replace"))
    output.remove_stale_files()
    return page


def _key(stored: Stored) -> Section:
    estimators = [[listed(names), text] for text, names in methods.described(stored).items()]
    tables = [Table(["estimator", "what it is"], estimators)] if estimators else []
    return Section("Key", [*tables, Bullets(_MARKS), Table(["entry", "meaning"], _TRUST)], folded=True)


def _subtitle(stored: Stored) -> str:
    sizes = [
        counted(stored.summary.sizes["cell"], "cell"),
        counted(len(stored.estimators), "estimator"),
        counted(int(stored["failure_rate_count"].sum()), "fit"),
    ]
    return f"{listed(sizes)}."


def _grids(grids: list[GridResults], output: Output) -> list[Block]:
    blocks: list[Block] = []
    for grid in grids:
        sections = grid_sections(grid, output)
        if len(grid.stored.grids) == 1:
            return list(sections)
        varied = listed([factor.symbol for factor in reversed(grid.varying)])
        title = f"Results by {varied}" if varied else "Results in one cell"
        blocks.append(
            Section(f"{title} (grid “{grid.name}”)", [methods.design(grid), *sections], folded=True)
        )
    return blocks


def _methods(stored: Stored, output: Output) -> Section:
    paragraphs = methods.paragraphs(stored)
    for suffix, escape in (("md", markdown_text), ("tex", latex.escape)):
        output.write(
            f"methods.{suffix}", ("\n\n".join(map(escape, paragraphs)) + "\n").encode(errors="replace")
        )
    files = "This text is in methods.md and methods.tex."
    if stored.options.tables:
        output.write("tables/summary.csv", as_spreadsheet(measure_frame(stored.summary)))
        files += " Every measure, at every level, is in tables/summary.csv and summary.nc."
    study = Folded("The study, with its defaults filled in", [Code(_as_yaml(stored.study))])
    return Section("Methods", [*paragraphs, *caveats.outside_theory(stored), files, study], folded=True)


def _as_yaml(study: dict[str, Any]) -> str:
    return yaml.safe_dump(study, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
