"""MkDocs hooks: add the generated pages, and bring along the repository's files that pages link to."""

import posixpath
import re
from pathlib import Path

import generated
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parents[1]
_LINK = re.compile(r"(?<=\]\()[^)#\s:]+(?=[)#])")
_SHOWN_AS_THEY_ARE = (".png", ".pdf", ".html", ".nc")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    written = {page.src_uri: page.content_string for page in files.documentation_pages()}
    pages = {"reference/commands.md": generated.commands_page()}
    indexed = {name: text for name, text in written.items() if not name.startswith(("tutorials/", "index"))}
    pages["reference/index.md"] = generated.index_page(indexed | pages)
    pages["reference/python.md"] = generated.python_page()
    pages["tutorials/notebook.md"] = generated.notebook_page(DOCS / "tutorials" / "notebook.ipynb")
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for source in _linked_outside([DOCS / name for name in written]):
        files.append(_copied(source, config))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.generated_by:
        return markdown
    return _relinked(markdown, DOCS / page.file.src_uri).replace("notebook.ipynb)", "notebook.md)")


def _linked_outside(pages: list[Path]) -> set[Path]:
    """Return what the pages link to outside docs/, and what the Markdown files among those link to."""
    found: set[Path] = set()
    while pages:
        page = pages.pop()
        for link in _LINK.findall(page.read_text("utf-8")):
            target = (page.parent / link).resolve()
            if target.exists() and not target.is_relative_to(DOCS) and target not in found:
                found.add(target)
                if target.suffix == ".md":
                    pages.append(target)
    return found


def _in_site(source: Path) -> str:
    if source.is_relative_to(DOCS):
        return source.relative_to(DOCS).as_posix()
    name = f"repository/{source.relative_to(DOCS.parent).as_posix().lstrip('.')}"
    return name if source.suffix in (".md", *_SHOWN_AS_THEY_ARE) else f"{name}.md"


def _relinked(markdown: str, source: Path) -> str:
    """Return a file's Markdown with its links pointing to where their targets lie in the site."""

    def relinked(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if not target.exists():
            return link[0]
        return posixpath.relpath(_in_site(target), posixpath.dirname(_in_site(source)) or ".")

    return _LINK.sub(relinked, markdown)


def _copied(source: Path, config: MkDocsConfig) -> File:
    """Return the site's copy of a file or a folder. Source code becomes a page that shows it."""
    if source.suffix in _SHOWN_AS_THEY_ARE:
        return File.generated(config, _in_site(source), abs_src_path=str(source))
    if source.suffix == ".md":
        content = _relinked(source.read_text("utf-8"), source)
    else:
        parts = ["---\nsearch: {exclude: true}\n---", f"# {source.relative_to(DOCS.parent)}"]
        for file in sorted(source.glob("[!.]*.*")) if source.is_dir() else [source]:
            if source.is_dir():
                parts.append(f"## {file.name}")
            parts.append(f"````{file.suffix[1:] or 'text'}\n{file.read_text('utf-8')}\n````")
        content = "\n\n".join(parts)
    return File.generated(config, _in_site(source), content=content, inclusion=InclusionLevel.NOT_IN_NAV)
