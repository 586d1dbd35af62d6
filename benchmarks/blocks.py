"""The manual's measured blocks: what stands between `<!-- measured: NAME -->` and `<!-- /measured -->`."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

_BLOCK = re.compile(r"^<!-- measured: (?P<name>\S+) -->\n(?P<text>.*?)^<!-- /measured -->$", re.M | re.S)
_NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?)")


class Manual:
    def __init__(self, root: Path = ROOT) -> None:
        self.images = root / "docs/images"
        self._pages = [root / "README.md", *sorted(root.glob("docs/**/*.md"))]

    def names(self) -> list[str]:
        return [block["name"] for _, block in self._blocks()]

    def read(self, name: str) -> str:
        _, block = self._find(name)
        return block["text"].strip()

    def write(self, name: str, text: str) -> None:
        page, block = self._find(name)
        before = block.string[: block.start("text")]
        after = block.string[block.end("text") :]
        page.write_text(f"{before}\n{text}\n\n{after}", encoding="utf-8")

    def _blocks(self) -> list[tuple[Path, re.Match[str]]]:
        return [(page, block) for page in self._pages for block in _BLOCK.finditer(page.read_text(encoding="utf-8"))]

    def _find(self, name: str) -> tuple[Path, re.Match[str]]:
        found = [(page, block) for page, block in self._blocks() if block["name"] == name]
        if len(found) != 1:
            raise LookupError(f"the manual should have one block <!-- measured: {name} -->, but has {len(found)}")
        return found[0]


def agree(shown: str, measured: str) -> bool:
    """Equal but for the layout and for one in the last digit of a number, which may depend on the processor."""
    first = _words_and_numbers(shown)
    second = _words_and_numbers(measured)
    return first[::2] == second[::2] and all(map(_are_neighbours, first[1::2], second[1::2]))


def _words_and_numbers(text: str) -> list[str]:
    return _NUMBER.split(re.sub(r"-{2,}", "--", " ".join(text.split())))


def _are_neighbours(shown: str, measured: str) -> bool:
    last_digit = 10 ** -len(measured.partition(".")[2])
    return abs(float(shown) - float(measured)) < 1.5 * last_digit
