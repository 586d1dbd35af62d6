"""Follows each tutorial, and checks the output that it shows.

A code block after a sentence that ends in "as `NAME`:" is saved as that file. In a `console` block, each line that
starts with `$ ` is run in one shell, and the lines below it are its standard output. After the comment
`<!-- varies -->` the output depends on a secret seed, so only its first two words are checked.

With SYNTAX_REWRITE_TUTORIALS=1, output that fails its check is replaced in the page; delete an output to have it
replaced in any case. The sentences that explain it, and the pictures, then need a look.
"""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import dataclass

import pytest
from conftest import PROCESS_ENVIRONMENT, ROOT, has_latex, read_csv

BLOCK = re.compile(r"^(?P<before>[^\n]*)\n\n?```(?P<language>\w+)\n(?P<body>.*?)^```$", re.M | re.S)
COMMAND = re.compile(r"^\$ (?P<command>(?:.*\\\n)*.*)\n(?P<shown>(?:(?!\$ |```).*\n)*)", re.M)
NUMBER = re.compile(r"([-+]?\d+(?:\.\d+)?)")
END_OF_OUTPUT = "\x1e"


@dataclass
class Step:
    command: str
    shown: str = ""
    span: tuple[int, int] | None = None  # of the shown output in the page
    varies: bool = False


def steps(text):
    for block in BLOCK.finditer(text):
        if name := re.search(r"as `([^`]+)`:$", block["before"]):
            yield Step(f"printf %s {shlex.quote(block['body'])} >{name[1]}")
        else:
            assert block["language"] == "console", f"nothing checks this block:\n{block[0]}"
            for found in COMMAND.finditer(text, *block.span("body")):
                yield Step(found["command"], found["shown"], found.span("shown"), block["before"] == "<!-- varies -->")


def same_output(shown, printed):
    """Equal but for the layout and the last digit of each number, which may depend on the processor."""
    first, second = (NUMBER.split(re.sub(r"-{3,}", "--", " ".join(text.split()))) for text in (shown, printed))
    return first[::2] == second[::2] and all(
        abs(float(a) - float(b)) < 1.5 * 10 ** -len(a.partition(".")[2])
        for a, b in zip(first[1::2], second[1::2], strict=True)
    )


def same_opening(shown, printed):
    return shown.split()[:2] == printed.split()[:2]


def follow(name, folder):
    page = ROOT / "docs" / name
    text = page.read_text(encoding="utf-8")
    todo = list(steps(text))

    # Programs and not shell functions, since the tutorials' own scripts call them too.
    (programs := folder / "bin").mkdir()
    for program, arguments in {"python": "", "syntax": "-m syntax_lib"}.items():
        (programs / program).write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} {arguments} "$@"\n')
        (programs / program).chmod(0o755)
    environment = PROCESS_ENVIRONMENT | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    script = "".join(f"{step.command}\nprintf {END_OF_OUTPUT}\n" for step in todo)
    done = subprocess.run(["bash", "-ec", script], cwd=folder, env=environment, capture_output=True, encoding="utf-8")
    *outputs, _ = done.stdout.replace(str(folder), "/home/you").split(END_OF_OUTPUT)
    assert done.returncode == 0, f"{todo[len(outputs)].command}\n{done.stderr[-3000:]}"

    for step, printed in reversed(list(zip(todo, outputs, strict=True))):
        agree = same_opening if step.varies else same_output
        if not agree(step.shown, printed):
            assert step.span and os.environ.get("SYNTAX_REWRITE_TUTORIALS"), f"{step.command} now prints:\n{printed}"
            lines = "".join(f"{line.rstrip()}\n" for line in printed.strip("\n").splitlines())
            text = text[: step.span[0]] + lines + text[step.span[1] :]
            page.write_text(text, encoding="utf-8")


def test_only_the_last_digit_may_differ():
    assert same_output("a  0.51 (300)\n---", "a 0.52 (301)\n-----")
    for other in ("a 0.53 (300)", "a -0.51 (300)", "a 0.51 (302)", "b 0.51 (300)", "a 0.51 (300) 1", ""):
        assert not same_output("a 0.51 (300)", other)


@pytest.mark.slow
def test_the_statisticians_tutorial(tmp_path):
    follow("statisticians/tutorial.md", tmp_path)
    results = tmp_path / "pilot/results"
    page = (results / "protocols/pilot.html").read_text(encoding="utf-8")
    for part in ("Sample size", "Type I error", "<td>dropout</td>", "female / 55-69", "confirmatory trial"):
        assert part in page
    assert not re.search(r'(src|href)="(?!data:)', page) and str(tmp_path) not in page
    assert all(float(row["sample_size"]) <= 600 for row in read_csv(results / "summary.csv"))
    for name in ("look1", "look2", "final"):
        report = (tmp_path / f"pilot/{name}.html").read_text(encoding="utf-8")
        assert "Systolic blood pressure" in report and "screening" in report and "pre_1" not in report
        assert ("Confidential" in report) == (name != "final")


@pytest.mark.slow
@pytest.mark.skipif(not has_latex(), reason="needs pdflatex")
def test_the_researchers_tutorial(tmp_path):
    follow("researchers/tutorial.md", tmp_path)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert "Output written on paper.pdf" in log and "Overfull" not in log
