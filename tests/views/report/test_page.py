import re
from html.parser import HTMLParser
from importlib.metadata import version

import pytest

import lampdsl
from lampdsl.cli import main
from lampdsl.views.report.remarks import shared_opening


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.pieces = [], []
        self.feed(re.sub(r"<details>.*?</details>", "", source, flags=re.DOTALL))
        self.text = " ".join(" ".join(self.pieces).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.pieces.append(data)


def test_it_says_all_that_is_known(report, folder):
    text = Page(report.html).text
    assert report.ok
    for part in [
        "My models",
        "2 hold",
        "✗ refuted it overshoots peak(N) > 6 peak(N) = 5",
        "Section 2 ✓ holds it settles",
        "Printed without K .",
        "r 1 chosen [ 0.5 , 2 ]",
        "K 5 capacity",
        "stable 5 node",
        "unstable 0 node",
        "(100 runs, seed 3)",
        "builds on Growth",
        "The run over time",
        f"lampdsl {version('lampdsl')} with seed 3",
        "lampdsl report my_models --seed 3",
    ]:
        assert part in text
    assert text.index("first_paper/growth.lamp") < text.index("first_paper/a_variant.lamp")
    assert str(folder) not in report.html


def test_it_needs_nothing_else_and_a_models_text_stays_text(report, attack):
    page = Page(report.html)
    anchors = {f"#{attributes['id']}" for _, attributes in page.tags if "id" in attributes}
    for tag, attributes in page.tags:
        assert tag != "script"
        assert not [name for name in attributes if name.startswith("on")]
        for address in filter(None, map(attributes.get, ("src", "href"))):
            assert address.startswith("data:") or address in anchors
    assert [tag for tag, _ in page.tags].count("img") == 3
    assert page.text.count(attack) >= 7
    assert not re.search(r"url\(|@import", report.html)
    assert "<script" not in report.html + report._repr_html_()


def test_a_notebook_shows_text_as_text(folder, attack):
    page = Page(lampdsl.load(folder / "first_paper/growth.lamp")._repr_html_())
    assert attack in page.text
    assert not {"script", "img"} & {tag for tag, _ in page.tags}


def test_the_command_repeats_the_page(report, folder, monkeypatch):
    monkeypatch.chdir(folder.parent)
    assert main(["report", "my_models", "--seed", "3"]) == 0
    assert (folder.parent / "report.html").read_text(encoding="utf-8") == report.html


def test_what_fails_is_on_the_page_and_in_the_status(tmp_path, capsys):
    model = 'species N = 1\nN\' = sin(t) * N\nclaim "large": N(0) > 6\nfigure "endless": N'
    (file := tmp_path / "model.lamp").write_text(model)
    assert main(["report", str(file), "-o", "-", "--title", "Trials"]) == 1
    shown = capsys.readouterr()
    text = Page(shown.out).text
    for part in ("Trials", "! fails large", "This could not be drawn: the run has no end", "changes with t"):
        assert part in text
    assert "large" in shown.err
    assert "no end" in shown.err


def test_a_faulty_model_leaves_the_old_page(tmp_path, capsys):
    (tmp_path / "good.lamp").write_text("species N = 1")
    (tmp_path / "bad.lamp").write_text("species N = M")
    (out := tmp_path / "old.html").write_text("old")
    assert main(["report", str(tmp_path), "-o", str(out)]) == 1
    assert "E201" in capsys.readouterr().err
    assert out.read_text() == "old"


def test_a_text_and_a_library_have_pages_too():
    assert (
        "<mfrac>"
        in lampdsl.report(lampdsl.loads("param a = 1\nlet y = 1 / a"), lampdsl.loads("def f(x) = x")).html
    )
    with pytest.raises(lampdsl.UsageError, match=r"lampdsl\.load"):
        lampdsl.report("model.lamp")


def test_a_folder_is_introduced_by_what_its_files_share():
    paper = 'After A. Author, "Prey, predators. A study"'
    assert shared_opening([f"{paper}, eq. 1.", f"{paper}, eq. 12.", "Our own."]) == f"{paper}."
    assert shared_opening([f"{paper}, eq. 1.", "Our own.", ""]) == ""
