import polars as pl

from prodflow.monte_carlo.run import run_study


def test_every_design_runs_and_unobserved_conduct_breaks_dlw_alone():
    summary = run_study("dynamic_panels", 1, {"firms": [1000]}).summary
    assert summary["failed"].sum() == 0 and summary["truth"].null_count() == 0
    conduct = summary.filter(design="unobserved_conduct", parameter="capital")
    bias = dict(conduct.select("estimator", pl.col("bias").abs()).iter_rows())
    assert bias["dlw"] > 0.06 > 0.04 > bias["dynamic_panel, second lag"]
