import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[1]


def test_the_wheel_holds_all_data_and_works_away_from_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(*tmp_path.glob("*.whl")) as wheel:
        wheel.extractall(tmp_path)
        packed = set(wheel.namelist())
    sources = [file for file in (ROOT / "lampdsl").rglob("*.*") if "__pycache__" not in file.parts]
    assert {file.relative_to(ROOT).as_posix() for file in sources} <= packed

    # `python -m` looks in the working folder first, and so finds the unpacked wheel.
    for command in (
        "examples copied",
        "compile copied",
        "simulate copied/resource/lamprey.lamp --out run.csv",
    ):
        subprocess.run([sys.executable, "-m", "lampdsl", *command.split()], cwd=tmp_path, check=True)
    assert (tmp_path / "run.csv").read_text().startswith("t,N,R,S\n")


@pytest.mark.parametrize(
    ("system", "machine"),
    [("darwin", "x86_64"), ("darwin", "arm64"), ("win32", "AMD64"), ("linux", "x86_64")],
)
def test_only_intel_macs_are_held_to_the_last_numba_with_wheels_for_them(system, machine):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    needs = [
        need
        for need in map(Requirement, project["dependencies"])
        if not need.marker or need.marker.evaluate({"sys_platform": system, "platform_machine": machine})
    ]

    def allows(name, version):
        return all(version in need.specifier for need in needs if need.name == name)

    assert allows("numba", "0.62.1") and allows("llvmlite", "0.45.1")
    is_intel_mac = (system, machine) == ("darwin", "x86_64")
    assert allows("numba", "0.63.0") == allows("llvmlite", "0.46.0") == (not is_intel_mac)
