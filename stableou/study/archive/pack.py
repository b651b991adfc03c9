"""A finished study as one zip file, with all that is needed to run it again."""

import json
import os
import platform
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from stableou import __version__
from stableou.base.errors import InputError
from stableou.base.files import replacing, user_path
from stableou.study.archive.manifest import MANIFEST, RESULTS, Manifest, checksum
from stableou.study.plan.components import own_files
from stableou.study.plan.expand import design_of
from stableou.study.plan.plugins import FUNCTIONS, SAVED, plugin_sources
from stableou.study.run.replay import design_in
from stableou.study.spec.design import ComponentSpec, Design
from stableou.study.spec.document import as_yaml, with_texts
from stableou.study.spec.keys import Study
from stableou.study.spec.loading import load_study
from stableou.study.store import workspace
from stableou.study.store.files import digest, write_json, write_netcdf
from stableou.study.store.provenance import commit_of, package_commit
from stableou.study.store.results import CLAIMS, REPLICATES, STUDY, SUMMARY, TIMING, open_stored

_DRAWN = ("report.html", "methods.*", "figures/*", "tables/*")
_README = """\
# {title}

A simulation study of the stable Ornstein-Uhlenbeck regression, made with stableou {version}.

- `results/report.html` is the report, and `results/replicates.nc` holds every estimate.
- `{study}` is the study file. Any code and data of the authors' own lie around it.
- `manifest.json` has the commits, the platform and a checksum of each file.

To check it, install Python {python}, the libraries in `requirements.txt`, and stableou {version}{commit}.
Then, in this folder:

    stableou verify .
    stableou run {study} --out again

The first computes a random sample of the replicates again, and compares. The second computes them all.
Both run the authors' code with your rights. Read it first, or use a container.
"""


_FOLDERS = re.compile(r"""(?<![\w.)\]/~-])/(?:[^\s/'"]+/)+""")


def own_recipes(design: Design) -> list[ComponentSpec]:
    used = [product.recipe for product in design.products.values()]
    used += design.measures.values()
    used += [
        ComponentSpec(kind="measure", method="table", options={"file": file}, code=digest(rows))
        for file, rows in design.tables.items()
    ]
    used += [recipe for scenario in design.scenarios.values() for recipe in scenario.components]
    return list({(each.code, repr(own_files(each))): each for each in used if any(own_files(each))}.values())


class Relocation:
    """The user's files keep their places relative to the study file, for their code may count on that."""

    def __init__(self, design: Design, results: Path) -> None:
        self.folder, self.results = Path(design.folder), results.resolve()
        # From each of the user's files to its path from the study file, and from each text that names one.
        self.files: dict[Path, str] = {}
        self.texts: dict[str, str] = {}
        self.modules: set[str] = set()
        for recipe in own_recipes(design):
            self._add(*own_files(recipe))
        depth = max((Path(place).parts.count("..") for place in self.files.values()), default=0)
        self.home = Path(*["study"] * (depth + 1))

    def place(self, file: Path) -> str:
        """From the archive's top folder."""
        return os.path.normpath(self.home / (self.files.get(file) or os.path.relpath(file, self.folder)))

    def python_path(self) -> list[str]:
        """The folders of PYTHONPATH that hold some of the user's files."""
        folders = [
            Path(each).resolve() for each in os.environ.get("PYTHONPATH", "").split(os.pathsep) if each
        ]
        return [self.place(each) for each in folders if any(file.is_relative_to(each) for file in self.files)]

    def study(self, study: dict[str, Any]) -> dict[str, Any]:
        return with_texts(study, self._text)

    def copy_dataset(self, file: Path, target: Path) -> bool:
        """Returns whether it held a path."""
        with open_stored(file) as stored:
            moved = stored.assign_attrs(study=json.dumps(self.study(json.loads(stored.attrs["study"]))))
            changed = json.loads(moved.attrs["study"]) != json.loads(stored.attrs["study"])
            for name, variable in stored.data_vars.items():
                if variable.dtype.kind in "UO":
                    change = self._message if name == "message_text" else self._text
                    texts = np.array([change(each) for each in variable.values.flat], dtype=str)
                    changed |= bool((texts != variable.values.ravel()).any())
                    moved[name] = variable.dims, texts.reshape(variable.shape), variable.attrs
            if changed:
                write_netcdf(moved.drop_encoding(), target)
            else:
                shutil.copyfile(file, target)
        return changed

    def local_folders(self) -> list[str]:
        """Those whose names would betray this machine, the longest first."""
        known = {self.folder, self.results, Path(sys.prefix), Path(__file__).parents[3], user_path("~")}
        return sorted((f"{each}/" for each in known if len(each.parts) > 1), key=len, reverse=True)

    def _add(self, references: list[str], data: list[str]) -> None:
        for written in data:
            place = self._keep(self._found(written))
            self.texts[written] = written if os.path.normpath(written) == place else place
        for reference in references:
            written, _, name = reference.rpartition(":")
            script, sources = self._found(written), plugin_sources(reference, self.folder, data)
            if SAVED.fullmatch(reference):
                saved = script.parent.glob(f"{script.stem}.*")
                self.files |= {each: f"{FUNCTIONS}/{each.name}" for each in saved}
            for file in sources.files:
                self._keep(file)
            self.texts[reference] = f"{self.files[script]}:{name}"
            self.modules |= {library.split()[0] for library in sources.libraries}

    def _keep(self, file: Path) -> str:
        return self.files.setdefault(file, os.path.relpath(file, self.folder))

    def _found(self, written: str) -> Path:
        return (self.folder / user_path(written.replace("\\", "/"))).resolve()

    def _text(self, text: str) -> str:
        saved = SAVED.fullmatch(text)
        return f"{FUNCTIONS}/{saved[1]}" if saved else self.texts.get(text, text)

    def _message(self, text: str) -> str:
        for folder in self.local_folders():
            text = text.replace(folder, "")
        return _FOLDERS.sub(".../", text)


def pack(folder: Path, archive: Path, draw: Callable[[Path], object]) -> list[str]:
    """Write the archive, and return the warnings that its author should read."""
    stored = workspace.stored_design(folder)
    if not (folder / REPLICATES).is_file() or not workspace.is_finished(folder):
        raise InputError(f"The run in {folder} is unfinished, or has no {REPLICATES}. Run the study again.")
    design = design_in(folder)
    if _own_code(design) != _own_code(stored):
        with open_stored(folder / REPLICATES) as replicates:
            version = json.loads(replicates.attrs["versions"])["stableou"]
        if version != __version__:
            raise InputError(
                f"stableou {version} ran the study in {folder}, so only that version can tell whether your "
                "functions are still those that made the results. Pack it with that version."
            )
        raise InputError(
            f"A plug-in, or a file that the study uses, has changed since the run in {folder}, so the "
            "archive would not hold what made the results. Run the study again."
        )
    current = _all_code(design) == _all_code(stored)
    warnings = [] if current else ["stableou has changed since the run, so its commit is not recorded."]
    relocation = Relocation(design, folder)
    with tempfile.TemporaryDirectory(prefix="stableou-") as scratch:
        top = Path(scratch)
        study = relocation.study(stored.study)
        for file in relocation.files:
            _copy(file, top / relocation.place(file))
        _write_study(study, top / relocation.home / "study.yaml")
        _require_same_cells(top / relocation.home / "study.yaml", design)
        _copy_results(folder, top / RESULTS, relocation, draw)
        _describe(top, relocation, study, package_commit() if current else None)
        warnings += _remaining_paths(top, relocation)
        with replacing(archive) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as zipped:
            for file in _files(top):
                zipped.write(file, archive.stem / file.relative_to(top))
    return warnings


def _own_code(design: Design) -> set[str]:
    return {recipe.code for recipe in own_recipes(design)}


def _all_code(design: Design) -> set[str]:
    """Unlike the keys of its work, this does not follow the way by which a model's function is named."""
    return {each.recipe.code for each in design.products.values()} | {
        each.code for each in design.scenarios.values()
    }


def _files(top: Path) -> list[Path]:
    return sorted(file for file in top.rglob("*") if file.is_file())


def _copy(file: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, target)


def _write_study(study: dict[str, Any], file: Path) -> None:
    """Without its defaults, as a person would write it, if that reads back the same."""
    whole = Study.model_validate(study)
    brief = whole.model_dump(mode="json", exclude_defaults=True)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(as_yaml(brief), "utf-8")
    try:
        same = load_study(file).study.model_dump(exclude={"title"}) == whole.model_dump(exclude={"title"})
    except InputError:
        same = False
    if not same:
        write_json(file, study, indent=1)


def _require_same_cells(file: Path, design: Design) -> None:
    """The packed study is loaded from its own files, as its reader will load it."""
    try:
        packed = design_of(load_study(file))
    except InputError as error:
        raise InputError(
            f"The packed study does not load. Is a file that it reads missing from `depends`? {error}"
        ) from None
    names = [({cell.id for cell in each.cells}, set(each.estimators)) for each in (design, packed)]
    if names[0] != names[1]:
        raise InputError(
            "An option holds an absolute path that is part of the name of a cell or an estimator. Write it "
            "relative to the study file, and run the study again."
        )


def _copy_results(folder: Path, target: Path, relocation: Relocation, draw: Callable[[Path], object]) -> None:
    if (folder / CLAIMS).is_file():
        _copy(folder / CLAIMS, target / CLAIMS)
    write_json(target / STUDY, relocation.study(json.loads((folder / STUDY).read_text())), indent=1)
    moved = [relocation.copy_dataset(folder / name, target / name) for name in (REPLICATES, SUMMARY)]
    if (folder / TIMING).is_file():
        relocation.copy_dataset(folder / TIMING, target / TIMING)
    if any(moved):
        # The report quotes the same paths, in HTML and in LaTeX.
        draw(target)
        return
    for file in (file for pattern in _DRAWN for file in folder.glob(pattern) if file.is_file()):
        _copy(file, target / file.relative_to(folder))


def _describe(
    top: Path, relocation: Relocation, study: dict[str, Any], commit: dict[str, Any] | None
) -> None:
    with open_stored(top / RESULTS / REPLICATES) as replicates:
        recorded = {
            canonicalize_name(name): v for name, v in json.loads(replicates.attrs["versions"]).items()
        }
    versions = library_versions(relocation.modules) | recorded
    pins = (
        f"{name}=={version}\n" for name, version in versions.items() if name not in ("python", "stableou")
    )
    (top / "requirements.txt").write_text("".join(pins))
    file = str(relocation.home / "study.yaml")
    words = {
        "title": study["title"] or "A study",
        "version": versions["stableou"],
        "python": versions["python"],
        "commit": f" (commit {commit['commit']}{', with edits' * commit['modified']})" if commit else "",
    }
    (top / "README.md").write_text(_README.format(study=file, **words), "utf-8")
    manifest = Manifest(
        study=file,
        code=sorted(map(relocation.place, relocation.files)),
        python_path=relocation.python_path(),
        versions=versions,
        platform=f"{platform.system()} {platform.machine()}",
        commits={"stableou": commit, "study": commit_of(relocation.folder)},
        sha256={str(each.relative_to(top)): checksum(each) for each in _files(top)},
    )
    write_json(top / MANIFEST, manifest.model_dump(), indent=1)


def _remaining_paths(top: Path, relocation: Relocation) -> list[str]:
    """In the user's own code, options and texts, which are not ours to rewrite."""
    warnings = []
    for file in (*map(relocation.place, relocation.files), str(relocation.home / "study.yaml")):
        content = (top / file).read_bytes()
        if found := [each for each in relocation.local_folders() if each[:-1].encode() in content]:
            warnings.append(f"{file} names {found[0]}, which another machine will not have.")
    return warnings


def library_versions(modules: Iterable[str]) -> dict[str, str]:
    """What is installed of all that this package needs, of these modules' packages, and of what they need."""
    providers = metadata.packages_distributions()
    pending = ["stableou", *(name for module in modules for name in providers.get(module, []))]
    versions: dict[str, str] = {}
    while pending:
        if (name := canonicalize_name(pending.pop())) not in versions:
            with suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
                needs = map(Requirement, metadata.requires(name) or [])
                pending += [each.name for each in needs if not each.marker or each.marker.evaluate()]
    return dict(sorted(versions.items()))
