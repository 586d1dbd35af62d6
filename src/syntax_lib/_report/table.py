"""A table, and its forms as text, Markdown, CSV, LaTeX and HTML. Users' text stays text in each."""

import re
from collections.abc import Callable, Mapping
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from tabulate import tabulate

from .._files import csv_text
from .._storage import write_text
from .catalogue import Artifact
from .names import Row

STYLE = (Path(__file__).parent / "style.css").read_text(encoding="utf-8")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},  # these would continue the \\ that ends the row above
}


class Column(NamedTuple):
    title: str
    key: str
    style: str = ""  # a number format; empty for text
    spread: str = ""  # "se" or "sd": also show the row's `key_se` or `key_sd`, in brackets
    scale: float = 1

    def values(self, row: Row) -> list[Any]:
        found = [row[key] for key in (self.key, f"{self.key}_{self.spread}")[: 1 + bool(self.spread)]]
        if not self.style:
            return found
        return [None if value is None or value != value else value * self.scale for value in found]

    def cell(self, row: Row) -> str:
        value, *spread = self.values(row)
        if value is None:
            return "-" if self.style else ""
        if not spread or spread[0] is None:
            return format(value, self.style)
        return f"{value:{self.style}} ({spread[0]:{'.2g' if 'g' in self.style else self.style.lstrip('+')}})"


def percent(title: str, key: str, style: str = ".2f", spread: str = "se") -> Column:
    return Column(title, key, style, spread, 100)


class Table(NamedTuple):
    columns: list[Column]
    rows: list[Row]

    def text(self, form: str = "simple", protect: Callable[[str], str] = str) -> str:
        cells = [[protect(column.cell(row)) for column in self.columns] for row in self.rows]
        titles = [protect(column.title) for column in self.columns]
        sides = ["right" if column.style else "left" for column in self.columns]
        return tabulate(cells, titles, form, disable_numparse=True, colalign=sides if cells else None)

    def markdown(self) -> str:
        return self.text("pipe", lambda text: re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text))

    def latex(self) -> str:
        return self.text("latex_raw", lambda text: text.translate(str.maketrans(_LATEX)))

    def html(self) -> str:
        def line(tag: str, texts: list[str]) -> str:
            kinds = (" class=number" if column.style else "" for column in self.columns)
            cells = (f"<{tag}{kind}>{escape(text)}</{tag}>" for kind, text in zip(kinds, texts, strict=True))
            return f"<tr>{''.join(cells)}</tr>\n"

        head = line("th", [column.title for column in self.columns])
        body = "".join(line("td", [column.cell(row) for column in self.columns]) for row in self.rows)
        return f"<div class=scroll><table>\n<thead>{head}</thead>\n<tbody>{body}</tbody></table></div>"

    def csv(self) -> str:
        titles = [title for c in self.columns for title in (c.title, f"{c.title} {c.spread}")[: 1 + bool(c.spread)]]
        return csv_text(titles, ([value for c in self.columns for value in c.values(row)] for row in self.rows))

    def save(self, folder: Path, artifact: Artifact) -> None:
        caption, head = artifact.caption, f"<!doctype html>\n<meta charset=utf-8><title>{escape(artifact.name)}</title>"
        forms: Mapping[str, str] = {
            ".html": f"{head}<style>{STYLE}</style>\n<p>{escape(caption)}</p>\n{self.html()}\n",
            ".md": f"{caption}\n\n{self.markdown()}\n",
            ".csv": self.csv(),
            ".tex": f"% {caption}\n{self.latex()}\n",
        }
        for file in map(folder.joinpath, artifact.files):
            write_text(file, forms[file.suffix])
