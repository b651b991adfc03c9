"""Where a study's files go in an archive, and the same study and results with no path of this machine."""

import json
import os
import re
import shutil
import sys
from pathlib import Path
from typing import Any

import numpy as np

from stableou.base.files import user_path
from stableou.study.plan.components import own_files
from stableou.study.plan.plugins import FUNCTIONS, SAVED, plugin_sources
from stableou.study.spec.design import ComponentSpec, Design
from stableou.study.spec.document import with_texts
from stableou.study.store.files import digest, write_netcdf
from stableou.study.store.results import open_stored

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
