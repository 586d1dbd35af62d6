"""A trial's folder and its commands, with a seed and a clock that a test controls."""

import csv
import io
import json
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta
from unittest import mock

from click.testing import CliRunner

from syntax_lib._cli import main
from syntax_lib._clinic.ledger import chain, ledger, opening

TABLE = "subpopulation,age,prevalence\nEast,55,1\nNorth,61,2\nSouth,48,1\nWest,70,2\n"
LABELS = ["East", "North", "South", "West"]
START = datetime(2030, 1, 7, 9, tzinfo=UTC)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text)))


class Desk:
    def __init__(self, place, *options, seed="1", table=TABLE, opens=True, **design):
        place.mkdir(exist_ok=True)
        self.place, self.folder, self.now = place, place / "the trial", START
        design = {"format": 2, "algorithm": "syntax_exact", "horizon": 60, "periods": 2, "candidates": 1} | design
        self.design, self.table = self.file(json.dumps(design), "design.json"), self.file(table, "subpopulations.csv")
        if opens:
            with mock.patch.object(opening, "_draw_seed", lambda: seed):
                self.opened = self.run("open", "--design", self.design, "--subpopulations", self.table, *options)

    def file(self, text, name="site.csv"):
        (self.place / name).write_text(text, encoding="utf-8")
        return self.place / name

    def wait(self, days):
        self.now += timedelta(days)

    @property
    def today(self):
        return self.now.date().isoformat()

    def run(self, command, *arguments, ok=True):
        with (
            mock.patch.object(ledger, "clock", lambda: self.now),
            mock.patch.object(opening, "clock", lambda: self.now),
        ):
            done = CliRunner().invoke(
                main, ["trial", command, str(self.folder), *map(str, arguments)], catch_exceptions=False
            )
        assert ok is None or (done.exit_code == 0) == ok, done.output
        return done

    def json(self, *arguments):
        return json.loads(self.run(*arguments, "--format", "json").stdout)

    def refused(self, *arguments):
        """The message of a command that must fail, and store nothing."""
        before = self.entries()
        message = self.run(*arguments, ok=False).stderr
        assert self.entries() == before
        return message

    def enrol(self, patient, subpopulation="North", pre="1", *options):
        values = ["--patient", patient, "--subpopulation", subpopulation, "--pre", pre]
        (row,) = self.json("enrol", *values, *options)["rows"]
        return row

    def record(self, patient, outcome, *options):
        value = ["--withdrawn"] if outcome is None else ["--outcome", outcome]
        return self.json("record", "--patient", patient, *value, *options)

    def report(self, *options):
        """The report's table, without the time that drawing its page takes."""
        with mock.patch("syntax_lib._clinic.ledger.report.page", return_value=""):
            return self.json("report", *options)

    def export(self, *options):
        return rows_of(self.run("export", *options).stdout)

    def analysis(self):
        """What `analyze` makes of an export, given as the export's note says."""
        done = self.run("export")
        files = ["--patients", self.file(done.stdout, "export.csv"), "--design", self.folder / "design.json"]
        files += ["--subpopulations", self.folder / "subpopulations.csv", *["--final"] * ("--final" in done.stderr)]
        files += ["--enrolled", "enrolled_at"] * ("--enrolled enrolled_at" in done.stderr)
        done = CliRunner().invoke(main, ["analyze", *map(str, files), "--format", "json"], catch_exceptions=False)
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    def sql(self, statement, *values):
        with closing(sqlite3.connect(self.folder / "ledger.sqlite")) as database, database:
            return database.execute(statement, values).fetchall()

    def entries(self, kind=None):
        return self.sql("SELECT * FROM entries WHERE kind = ifnull(?, kind) ORDER BY number", kind)

    def bodies(self, kind):
        return [json.loads(entry[5]) for entry in self.entries(kind)]

    def rechain(self):
        """Give every entry the number and the hashes that fit its content."""
        entries = []
        for entry in self.entries():
            entries.append(chain.linked(entries, *entry[1:6]))
        with closing(sqlite3.connect(self.folder / "ledger.sqlite")) as database, database:
            database.execute("DELETE FROM entries")
            database.executemany(
                "INSERT INTO entries VALUES (?,?,?,?,?,?,?,?)", [[f.decode() for f in e] for e in entries]
            )
            database.execute("UPDATE trial SET head = ?", [entries[-1].hash.decode()])
