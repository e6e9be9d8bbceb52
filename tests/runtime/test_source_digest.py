"""A stepper's cache key follows its imports."""

from lampdsl.runtime.source_digest import imported_files

FILES = {
    "pack/__init__.py": "",
    "pack/first.py": "import os\nfrom pack.inner import second\ndef f():\n    import pack.late",
    "pack/inner/__init__.py": "",
    "pack/inner/second.py": "from ..third import VALUE\nfrom . import fourth",
    "pack/inner/fourth.py": "import pack.first",
    "pack/third.py": "VALUE = 1",
    "pack/late.py": "",
    "pack/unused.py": "import pack.first",
}


def test_every_kind_of_import_is_followed_and_nothing_else(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    found = {path.relative_to(tmp_path).as_posix() for path in imported_files(("pack.first",), tmp_path)}
    assert found == FILES.keys() - {"pack/unused.py", "pack/__init__.py"}


def test_a_stepper_depends_on_the_shared_rules_but_not_on_the_language():
    names = {
        path.as_posix().rpartition("lampdsl/")[2]
        for path in imported_files(("lampdsl.solvers.lockstep.steppers.sde",))
    }
    assert {"codegen/abi.py", "solvers/steppers/events.py", "runtime/simd/lane_types.py"} <= names
    assert not any(name.startswith(("syntax/", "model/")) for name in names)


def test_the_package_itself_does_not_bring_in_all_its_modules():
    names = {path.parent.name for path in imported_files(("lampdsl.runtime.stepper",))}
    assert "simd" in names and not names & {"api", "syntax", "analysis"}
