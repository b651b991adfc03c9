"""A study's report, from its stored results alone: the page with its warnings, and a notebook's view."""

import json
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stableou.base.text import counted
from stableou.report import latex
from stableou.report.output import Output
from stableou.report.page import Block, Bullets, Code, Folded, Notice, Section, render_fragment, render_page
from stableou.report.study.advice import Trust
from stableou.report.study.answer import Answer, answer, failures
from stableou.report.study.captions import described_estimators, design, methods
from stableou.report.study.claims import Record, claims_section, claims_sentence
from stableou.report.study.factors import settings_at
from stableou.report.study.frames import measure_frame
from stableou.report.study.sections import GridReport, requested
from stableou.report.study.selection import Selection, StoredStudy
from stableou.report.tables import Row, Table, frame_as_csv, markdown_text
from stableou.report.text import listed
from stableou.study.spec.document import as_yaml
from stableou.study.store.pool import MOST_MESSAGES
from stableou.study.store.results import Results, open_study

_MOST_UNFINISHED, _MOST_MESSAGES, _MOST_NOTICES = 200, 20, 2
_MARKS = [
    "Coverage is the share of intervals that hold the truth. A failed fit counts as a miss.",
    "Efficiency is 1 for an estimator at the bound. At 0.5, its errors are √2 times as large.",
    "Dashed lines are what the theory predicts, and bars are 95% Monte Carlo intervals.",
    "Open markers and † lie outside the theory's hypotheses. An arrowhead is beyond the axis.",
    "In 0.948 (0.010), the second number is the Monte Carlo standard error.",
]
_TRUST: list[Row] = [
    [Trust(1024, True, True).badge(), "The intervals hold from n = 1024 on."],
    [Trust(1024, True, False).badge(), "They seem to, but more replicates are needed to be sure."],
    [Trust(4096, False, True).badge(), "They fall short even at n = 4096, the largest tried."],
    [Trust(4096, False, False).badge(), "They seem to fall short, but that may be chance."],
]


def write_report(folder: str | Path, cores: int = 1) -> Path:
    """Write report.html, figures/ and tables/ into a study's folder, and return the page's path."""
    with open_study(folder) as results:
        stored = StoredStudy.of(results)
        output = Output(Path(folder), stored.options.pdf)
        blocks = _blocks(stored, results, output)
        output.draw_pictures(cores)
    sizes = {"cell": len(stored["cell"]), "estimator": len(stored.estimators), "fit": int(stored.ran.sum())}
    subtitle = listed([counted(count, noun) for noun, count in sizes.items()])
    output.write("report.html", render_page(stored.title, blocks, f"{subtitle}."))
    output.remove_stale_files()
    return output.folder / "report.html"


def notebook_html(chosen: Selection, claims: Sequence[Record], folder: str) -> str:
    """Return the first screen without its figure. A selection of a study has no claims."""
    stored = chosen.stored
    everything = (len(chosen.cells), len(chosen.estimators)) == stored["planned"].shape
    grids, claims = (stored.grids, claims) if everything else ([chosen], [])
    blocks: list[Block] = [
        *(block for block in _notices(stored) if isinstance(block, Notice)),
        _findings(answer(grids, recommend=not claims), chosen, claims),
        design(chosen) if len(grids) == 1 else f"The grids are {listed([grid.name for grid in grids])}.",
        f"The results are in {folder}. See to_dataframe, plot, table and select.",
    ]
    return render_fragment(stored.title, blocks)


def _blocks(stored: StoredStudy, results: Results, output: Output) -> list[Block]:
    """Return the whole page: the answer first, and the detail folded below."""
    options, claims = stored.options, results.claims
    grids = [grid for grid in stored.grids if options.grids is None or grid.name in options.grids]
    custom, problems = requested(stored, results, output)
    # A study with claims asks whether those hold, and not which estimator to use.
    found = answer(grids if any(grid.fitted for grid in grids) else stored.grids, recommend=not claims)
    blocks: list[Block] = [_findings(found, stored.select(), claims), *problems, *_notices(stored)]
    if found.draw and options.figures:
        blocks.append(output.picture("overview", found.draw))
    if claims:
        blocks.append(claims_section(stored, claims, output))
    if custom:
        blocks.append(Section("Your figures and tables", custom))
    blocks.append(_key(stored))
    for grid in grids:
        leading = grid in found.grids or not found.grids or options.grids is not None
        sections = GridReport(grid, output, leading).blocks()
        if len(stored.grids) == 1:
            blocks += sections
        else:
            varied = listed([factor.symbol for factor in reversed(grid.varying)])
            title = f"Results by {varied}" if varied else "Results in one cell"
            blocks.append(Section(f"{title} (grid “{grid.name}”)", [design(grid), *sections], folded=True))
    if messages := _messages(stored):
        blocks.append(Section("Messages", [messages], folded=True))
    return [*blocks, _methods(stored, output)]


def _findings(found: Answer, chosen: Selection, claims: Sequence[Record]) -> Bullets:
    sentences = [claims_sentence(claims), *found.sentences] if claims else found.sentences
    return Bullets([*sentences, failures(chosen)] if chosen.fitted else sentences)


def _key(stored: StoredStudy) -> Section:
    blocks: list[Block] = [Bullets(_MARKS)]
    if estimators := [[listed(names), text] for text, names in described_estimators(stored).items()]:
        blocks.insert(0, Table(["estimator", "what it is"], estimators))
    if stored["coverage_count"].any():
        blocks.append(Table(["entry", "meaning"], _TRUST))
    return Section("Key", blocks, folded=True)


def _methods(stored: StoredStudy, output: Output) -> Section:
    paragraphs = methods(stored, output.folder)
    for suffix, escape in (("md", markdown_text), ("tex", latex.escape)):
        output.write(f"methods.{suffix}", "\n\n".join(map(escape, paragraphs)) + "\n")
    files = "This text is in methods.md and methods.tex."
    if stored.options.tables:
        output.write("tables/summary.csv", frame_as_csv(measure_frame(stored.summary)))
        files += " Every measure, at every level, is in tables/summary.csv and summary.nc."
    if "auto" in (stored.options.figures, stored.options.tables):
        files += " For more figures and tables, give the study `report: {figures: all, tables: all}`."
    study = Folded("The study, with its defaults filled in", [Code(as_yaml(stored.study))])
    return Section("Methods", [*paragraphs, *_outside_theory(stored), files, study], folded=True)


def _outside_theory(stored: StoredStudy) -> list[Block]:
    reasons = Counter[tuple[str, str]]()
    for cell, k in np.argwhere(stored.outside):
        notes = set(str(stored["theory_note"][cell, k]).split("; ")) - {""}
        if stored.growing[cell]:
            notes.add("T grows with n")
        reasons.update((stored.estimators[k], reason) for reason in notes)
    caption = "Outside the theory. These cells are run like the others, and are marked in figures and tables."
    rows: list[Row] = [[name, reason, count] for (name, reason), count in sorted(reasons.items())]
    return [Table(["estimator", "reason", "cells"], rows, caption)] if rows else []


def _messages(stored: StoredStudy) -> Table | None:
    """Return the commonest texts that estimators and statistics raised or returned."""
    variables, counts = stored.replicates.variables, Counter[tuple[str, int]]()
    if "message_text" not in variables:
        return None
    troubled = np.argwhere(stored["failure_rate"] + stored["warning_rate"] > 0)
    sources = [(stored.estimators[k], variables["message_id"][cell, k]) for cell, k in troubled]
    sources += [("a statistic", ids) for ids in variables["statistic_message_id"]]
    for name, variable in sources:
        ids = variable.values
        counts.update((name, message) for message in ids[ids >= 0].tolist())
    # The entry that stands for all the rare ones goes last, however many they are.
    ranked = sorted(counts.most_common(_MOST_MESSAGES), key=lambda entry: entry[0][1] == MOST_MESSAGES)
    texts = variables["message_text"]
    rows: list[Row] = [[name, count, str(texts[message].values)[:500]] for (name, message), count in ranked]
    caption = f"The commonest messages, of {len(counts):,} different ones." if len(counts) > len(rows) else ""
    return Table(["from", "replicates", "message"], rows, caption) if rows else None


def _notices(stored: StoredStudy) -> list[Block]:
    """Return what a reader must know first: what is missing, and which options could not be followed."""
    blocks = _unfinished(stored)
    if "target_met" in stored.summary and (missed := int((stored["target_met"] == 0).sum())):
        blocks.append(Notice(f"The target Monte Carlo error is not met in {counted(missed, 'cell')}."))
    incomplete = json.loads(stored.summary.attrs.get("notices", "[]"))
    blocks += map(Notice, incomplete[:_MOST_NOTICES])
    if rest := incomplete[_MOST_NOTICES:]:
        blocks.append(Folded(f"{counted(len(rest), 'more warning')} of this kind", [Bullets(rest)]))
    level, reference = stored.options.level, stored.options.reference
    if level is not None and abs(level - stored.level) > 1e-9:
        text = f"The report's level {level:g} is not among the study's levels, so {stored.level:g} is shown."
        blocks.append(Notice(text))
    if reference is not None and reference not in stored.estimators:
        blocks.append(Notice(f"The report's reference {reference!r} is not one of the study's estimators."))
    for name in stored.options.grids or []:
        if name not in stored.names("grid"):
            blocks.append(Notice(f"The report's grids list {name!r}, but the study has no such grid."))
    return blocks


def _unfinished(stored: StoredStudy) -> list[Block]:
    planned, ran = stored["planned"], stored.ran
    rows: dict[int, Row] = {}
    for grid in stored.grids:
        for cell in grid.cells:
            short = np.flatnonzero(ran[cell] < planned[cell])
            if len(short) and cell not in rows:
                where = [grid.name if len(stored.grids) > 1 else "", settings_at(grid.varying, cell)]
                counts = [f"{stored.estimators[k]} {ran[cell, k]} of {planned[cell, k]}" for k in short]
                rows[cell] = [str(stored["cell"][cell]), ", ".join(filter(None, where)), "; ".join(counts)]
    if not rows:
        return []
    text = (
        f"This run is partial: {np.minimum(ran, planned).sum():,} of {planned.sum():,} fits are done, and"
        f" {len(rows):,} of {counted(len(planned), 'cell')} are unfinished. Every measure uses the finished"
        " replicates alone. Run the same command again to finish the study."
    )
    caption = f"The first {_MOST_UNFINISHED}." if len(rows) > _MOST_UNFINISHED else ""
    table = Table(["cell", "factors", "replicates done"], list(rows.values())[:_MOST_UNFINISHED], caption)
    return [Notice(text), Folded("What is missing", [table])]
