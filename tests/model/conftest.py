import pytest

from lampdsl.errors import ModelError
from lampdsl.model.elaborate.build import build_system
from lampdsl.syntax.source_files import source_from_text


@pytest.fixture(scope="session")
def build():
    """Each keyword is another file: `base="..."` is base.lamp."""

    def build(text, **files):
        known = [source_from_text(content, f"{name}.lamp") for name, content in files.items()]
        return build_system(source_from_text(text), known)

    return build


@pytest.fixture(scope="session")
def faults(build):
    def faults(text, **files):
        with pytest.raises(ModelError) as caught:
            build(text, **files)
        return caught.value.diagnostics

    return faults
