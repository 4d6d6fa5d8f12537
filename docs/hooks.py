"""MkDocs hooks: mathematics as MathML, and copies of the files that pages link to outside docs/.

With these the pages read the same on GitHub and on the site, and the site needs no network.
"""

import html
import logging
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
LINK = re.compile(r"(?<=\]\()[^)#:\s]+(?=[)#])")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
TAG = re.compile(r"\\tag\{(.*?)\}")

log = logging.getLogger("mkdocs.hooks")


def place(path):
    """Where a file of the repository stands in the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS)
    return "repository" / path.relative_to(ROOT)


def target(page, link):
    """The file of the repository that a link leads to, if there is one."""
    path = (page.parent / link).resolve()
    return path if path.is_file() and path.is_relative_to(ROOT) else None


def on_files(files, config):
    """Add each linked file. Markdown becomes a page, and anything else a download."""
    pages = [Path(file.abs_src_path).resolve() for file in files.documentation_pages()]
    while pages:
        page = pages.pop()
        for link in LINK.findall(page.read_text(encoding="utf-8")):
            path = target(page, link)
            if path is None or path.is_relative_to(DOCS):
                continue
            if files.get_file_from_path(uri := place(path).as_posix()) is None:
                files.append(File.generated(config, uri, abs_src_path=str(path)))
                pages += [path] if path.suffix == ".md" else []
    return files


def on_page_markdown(markdown, page, **_):
    source = Path(page.file.abs_src_path).resolve()

    def moved(link):
        if (path := target(source, link[0])) is None:
            return link[0]  # MkDocs reports it
        return Path(os.path.relpath(place(path), place(source).parent)).as_posix()

    return LINK.sub(moved, markdown)


def on_page_content(content, page, **_):
    def typeset(formula):
        element, tex = formula[1], html.unescape(formula[2])
        tex = TAG.sub(r"\\qquad (\1)", tex)
        mathml = convert(tex, display="block" if element == "div" else "inline")
        for command in re.findall(r">(\\[a-zA-Z]+)<", mathml):
            log.warning("%s: %s cannot be typeset in %s", page.file.src_uri, command, tex)
        return f'<{element} class="arithmatex">{mathml}</{element}>'

    return FORMULA.sub(typeset, content)
