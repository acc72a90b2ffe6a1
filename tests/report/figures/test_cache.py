import polars as pl

from prodflow.files import write_csv
from prodflow.report.figures import gallery
from prodflow.report.figures.cache import Cache
from prodflow.report.results import Results


def test_a_figure_is_drawn_again_only_if_its_numbers_or_code_change_or_its_copy_is_damaged(tmp_path, monkeypatch):
    def drawn(economy=1.2, industry=1.0, code="a"):
        means = {name: [economy, industry] for name in ("sales_weighted", "cost_weighted", "harmonic")}
        keys = {"scope": ["economy", "industry"], "industry": ["all", "1"], "estimator": "ols", "year": 2000}
        write_csv(pl.DataFrame(keys | means | {"verdict": "passed"}), tmp_path / "tables/aggregate_markups.csv")
        before = len(saved)
        gallery.save_figures(Results(tmp_path), Cache(tmp_path / "cache", code, print))
        assert (tmp_path / "figures/aggregate_markups.png").read_bytes() == b"picture"
        return len(saved) > before

    saved = []
    monkeypatch.setattr(gallery, "_pictures", lambda chart, simulated: saved.append(chart) or ["cGljdHVyZQ=="] * 2)
    assert drawn() and not drawn() and not drawn(industry=3.0)
    assert drawn(economy=1.3) and drawn(economy=1.3, code="b")
    kept = tmp_path / "cache/aggregates.json"
    kept.write_text(kept.read_text().replace("cGlj", "cGlk"))
    assert drawn(economy=1.3, code="b")
