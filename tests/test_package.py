import subprocess
import sys
import zipfile
from pathlib import Path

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
