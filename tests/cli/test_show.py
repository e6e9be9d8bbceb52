def test_show_prints_a_model_that_needs_no_other_file(call, folder):
    (folder / "more.lamp").write_text('model More extends "decay.lamp"\nuse ecology\nharvest(N, 2)')
    shown = call("show more.lamp --scenario slow --set N=3 --graph graph.svg")
    assert shown.status == 0
    assert {"N' = -loss - 2 * N", 'param k = 0.5  "decay rate"', 'species N = 3  "survivors"'} <= set(
        shown.out.splitlines()
    )
    assert "<svg" in (folder / "graph.svg").read_text()
    (folder / "decay.lamp").unlink()
    (folder / "flat.lamp").write_text(shown.out)
    assert call("show flat.lamp").out == shown.out


def test_a_wrong_figure_name_is_refused_before_any_output(call):
    refused = call("show decay.lamp --graph graph.doc")
    assert (refused.status, refused.out) == (2, "")
