"""A figure is drawn again only if it has changed."""

from tabmgp.cli import report

SWEEP = "setup=t3", "method=bb", "reps=2", "rollout.draws=20"


def test_only_what_is_changed_missing_or_damaged(run, tmp_path):
    folder = tmp_path / "out/it"

    def redrawn(work):
        before = {path: path.stat().st_mtime_ns for path in folder.glob("figures/*.png")}
        work()
        after = folder.glob("figures/*.png")
        return {path.stem for path in after if path.stat().st_mtime_ns != before.get(path)}

    assert redrawn(lambda: run(*SWEEP, "setup.n=30,40")) > {"against_n"}
    page, figure = (folder / "report.html").read_text(), folder / "figures/against_n.png"
    assert not redrawn(lambda: run(*SWEEP, "setup.n=30,40"))
    assert (folder / "report.html").read_text().count("base64") == page.count("base64") > 0
    whole = figure.read_bytes()
    figure.write_bytes(whole[:100])
    assert redrawn(lambda: report.main([str(folder)])) == {"against_n"}
    assert figure.read_bytes() == whole
    assert "against_n" in redrawn(lambda: run(*SWEEP, "setup.n=30,50"))
    assert figure.read_bytes() != whole
