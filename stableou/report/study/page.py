"""A study's report.html, figures and tables, from its stored results alone."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stableou.base.text import counted
from stableou.report import latex
from stableou.report.claims.section import claims_sections
from stableou.report.output import Output
from stableou.report.page import Block, Bullets, Code, Folded, Section, listed, render_page
from stableou.report.study import caveats, methods
from stableou.report.study.answer import answer, findings
from stableou.report.study.captions import with_true_settings
from stableou.report.study.frames import measure_frame
from stableou.report.study.sections import grid_sections, requested
from stableou.report.study.selection import Selection, Stored
from stableou.report.study.trust import Trust
from stableou.report.tables import Entry, Table, frame_as_csv, markdown_text
from stableou.study.spec.document import as_yaml
from stableou.study.store.results import Results, open_study

_MARKS = [
    "Coverage is the share of intervals that hold the truth. A failed fit counts as a miss.",
    "Efficiency is 1 for an estimator at the bound. At 0.5, its errors are √2 times as large.",
    "Dashed lines are what the theory predicts, and bars are 95% Monte Carlo intervals.",
    "Open markers and † lie outside the theory's hypotheses. An arrowhead is beyond the axis.",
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
    options = stored.options
    output = Output(folder, options.pdf)
    grids = [grid for grid in stored.grids if options.grids is None or grid.name in options.grids]
    own, problems = requested(stored, select, output) if select else ([], [])
    # A study with claims asks whether those hold, and not which estimator to use.
    found = answer(grids if any(grid.fitted for grid in grids) else stored.grids, recommend=not verdicts)
    blocks: list[Block] = [
        Bullets(findings(found, stored.chosen(), verdicts)),
        *problems,
        *caveats.notices(stored),
    ]
    if found.draw and options.figures:
        blocks.append(output.picture("overview", found.draw))
    if verdicts:
        blocks += claims_sections(
            [with_true_settings(stored, claim) for claim in verdicts], stored.estimators, output, options
        )
    if own:
        blocks.append(Section("Your figures and tables", own))
    blocks += [_key(stored), *_grids(grids, found.grids, output)]
    if messages := caveats.messages(stored):
        blocks.append(Section("Messages", messages, folded=True))
    blocks.append(_methods(stored, output))
    output.draw_pictures(cores)
    output.write(
        "report.html",
        render_page(stored.study.get("title") or "A simulation study", blocks, _subtitle(stored)),
    )
    output.remove_stale_files()
    return folder / "report.html"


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


def _grids(grids: list[Selection], leading: Sequence[Selection], output: Output) -> list[Block]:
    blocks: list[Block] = []
    for grid in grids:
        sections = grid_sections(
            grid, output, grid in leading or not leading or grid.stored.options.grids is not None
        )
        if len(grid.stored.grids) == 1:
            return list(sections)
        varied = listed([factor.symbol for factor in reversed(grid.varying)])
        title = f"Results by {varied}" if varied else "Results in one cell"
        blocks.append(
            Section(f"{title} (grid “{grid.name}”)", [methods.design(grid), *sections], folded=True)
        )
    return blocks


def _methods(stored: Stored, output: Output) -> Section:
    paragraphs = methods.paragraphs(stored, output.folder)
    for suffix, escape in (("md", markdown_text), ("tex", latex.escape)):
        output.write(f"methods.{suffix}", "\n\n".join(map(escape, paragraphs)) + "\n")
    files = "This text is in methods.md and methods.tex."
    if stored.options.tables:
        output.write("tables/summary.csv", frame_as_csv(measure_frame(stored.summary)))
        files += " Every measure, at every level, is in tables/summary.csv and summary.nc."
    if "auto" in (stored.options.figures, stored.options.tables):
        files += " For more figures and tables, give the study `report: {figures: all, tables: all}`."
    study = Folded("The study, with its defaults filled in", [Code(as_yaml(stored.study))])
    return Section("Methods", [*paragraphs, *caveats.outside_theory(stored), files, study], folded=True)
