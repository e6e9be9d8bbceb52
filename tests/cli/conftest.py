import csv
import io
import shlex
from dataclasses import dataclass

import pytest

from lampdsl.cli import main

DECAY = """
model Decay "Exponential decay"
param k = 1 "decay rate"
species N = 8 "survivors"
let loss = k * N
N' = -loss
time 0 to 2
scenario slow { k = 0.5 }
"""


@dataclass
class Done:
    status: int
    out: str
    err: str

    def column(self, name):
        return [float(row[name]) for row in csv.DictReader(io.StringIO(self.out))]

    @property
    def header(self):
        return self.out.partition("\n")[0]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, which holds decay.lamp."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "decay.lamp").write_text(DECAY, encoding="utf-8")
    return tmp_path


@pytest.fixture
def call(folder, capsys):
    def run(line):
        status = main(shlex.split(line))
        return Done(status, *capsys.readouterr())

    return run
