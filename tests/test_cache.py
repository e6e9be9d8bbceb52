import os
import subprocess
import sys

import pytest

from lampdsl import cache

SCRIPT = """
import sys, lampdsl
print(lampdsl.load(sys.argv[1]).simulate(until=1, method="euler", dt=1, engine=sys.argv[2])["N"][-1])
print(sorted({"lark", "sympy", "numba"} & set(sys.modules)))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LAMPDSL_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def start(tmp_path, rate, engine="scipy"):
    path = tmp_path / "model.lamp"
    if not path.exists() or f"= {rate}\n" not in path.read_text():
        path.write_text(f"species N = 1\nN' = {rate}\n")
    return subprocess.Popen([sys.executable, "-c", SCRIPT, path, engine], stdout=subprocess.PIPE, text=True)


def output(process):
    return process.communicate()[0].splitlines()


def test_a_hit_needs_no_compiler_and_an_edit_is_seen(tmp_path, engine):
    assert output(start(tmp_path, 2, engine))[0] == "3.0"
    assert output(start(tmp_path, 2, engine)) == ["3.0", "[]"]
    assert output(start(tmp_path, 3, engine))[0] == "4.0"


def test_processes_may_fill_it_at_once(tmp_path, folder):
    processes = [start(tmp_path, 2) for _ in range(3)]
    assert [output(process)[0] for process in processes] == ["3.0"] * 3
    assert output(start(tmp_path, 2)) == ["3.0", "[]"]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-3], lambda b: b.replace(b"first", b"wrong"), lambda b: b[::-1]]
)
def test_a_damaged_entry_is_rebuilt(folder, damage):
    key = cache.key_of("entry")
    assert cache.cached(key, lambda: "first") == cache.cached(key, lambda: "unused") == "first"
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.cached(key, lambda: "second") == cache.cached(key, lambda: "unused") == "second"


@pytest.mark.skipif(os.name != "posix", reason="POSIX permissions")
def test_it_is_private_and_a_folder_that_others_can_write_is_not_used(folder):
    key = cache.key_of("entry")
    cache.cached(key, lambda: "first")
    assert [path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir())] == [0, 0]
    folder.chmod(0o777)
    assert cache.cached(key, lambda: "second") == "second"


def test_a_folder_that_cannot_be_made_is_done_without(folder):
    folder.write_text("a file")
    assert cache.cached(cache.key_of("entry"), lambda: "built") == "built"


def test_pruning_takes_the_entries_unused_longest_and_no_other_file(folder):
    keys = [cache.key_of(index) for index in range(4)]
    for age, key in enumerate(keys):
        cache.write(key, age)
        os.utime(next(folder.glob(f"{key}*")), (age, age))
    (folder / "notes.txt").write_text("mine")
    cache.read(keys[0])
    cache.prune(folder, max_entries=2)
    assert [cache.read(key) for key in keys] == [0, None, None, 3]
    assert (folder / "notes.txt").exists()
