import re

import pandas as pd
import polars as pl
import pyreadstat
import pytest

from prodflow.config.source import Source
from prodflow.data.clean import clean_dataset
from prodflow.data.panel import Panel
from prodflow.data.split import write_split
from prodflow.estimation.store import save_estimates
from prodflow.estimators.registry import parse_options, run_estimator
from prodflow.files import read_csv
from prodflow.report import stata as stata_files
from prodflow.report.firm_years import export_firm_years, write_firm_years
from prodflow.report.stata import stata_names, write_dta

NUMBER = pl.col("id").rank("dense").cast(pl.Int64)


def exported(folder, frame, **settings):
    """The three forms of the firm-years of a Parquet file."""
    frame.write_parquet(folder / "raw.parquet")
    cleaned = clean_dataset(Source(path=str(folder / "raw.parquet"), **settings))
    write_split(cleaned, folder, 1, [])
    estimate = run_estimator(Panel.from_frame(cleaned.frame, cleaned.spec), "ols", parse_options("ols", {}))
    save_estimates([estimate], folder / "ols.parquet")
    path = folder / "firm_years.parquet"
    write_firm_years([folder / "ols.parquet"], path, False, [folder / "panel.parquet"])
    for ending in (".csv", ".dta"):
        export_firm_years(path, path.with_suffix(ending))
    rows = pl.read_parquet(path)
    kept = [name for name in estimate.firm_years.columns if name in rows.columns[:-1]]
    assert rows["in_sample"].equals(estimate.firm_years["in_sample"]) and rows.columns[-1] == "in_sample"
    assert rows[:, : len(kept)].equals(estimate.firm_years[kept])
    stata = pl.DataFrame(dict(pyreadstat.read_dta(path.with_suffix(".dta"), output_format="dict")[0]))
    return rows, read_csv(path.with_suffix(".csv")), stata


CASES = {
    "integer": ("plant", NUMBER, "plant", "plant"),
    "beyond a long": ("plant", NUMBER + 10**15, "plant", "plant"),
    "zero-padded": ("plant", NUMBER.cast(str).str.zfill(6), "plant", "plant"),
    "digits as text": ("plant", NUMBER.cast(str), "plant", "plant"),
    "float": ("plant", NUMBER * 1.0, "plant", "plant"),
    "called firm": ("firm", NUMBER, "file_firm", "file_firm"),
    "called Firm": ("Firm", NUMBER, "Firm", "Firm"),
    "text called firm": ("firm", pl.col("id"), "firm", "firm"),
    "with a space": ("1 plant", NUMBER, "1 plant", "_1_plant"),
    "Japanese": ("事業所番号", NUMBER, "事業所番号", "事業所番号"),
}


@pytest.mark.parametrize("case", CASES)
def test_exports_merge_one_to_one_on_the_files_own_columns(plants, plant_columns, tmp_path, case):
    name, codes, in_parquet, in_stata = CASES[case]
    frame = plants(["1"], firms=12).with_columns(codes.alias(name), year=(pl.col("year") - 10) % 100)
    rows, csv, stata = exported(tmp_path, frame, columns=plant_columns | {"firm": name})
    assert rows[in_parquet].dtype == frame[name].dtype
    assert csv.columns == rows.columns
    assert stata[in_stata].dtype.is_numeric() == frame[name].dtype.is_numeric()
    for table, key in ((rows, in_parquet), (stata, in_stata)):
        theirs = table.to_pandas()[[key, "file_year", "productivity"]].set_axis([name, "year", "productivity"], axis=1)
        merged = pd.merge(frame.to_pandas(), theirs, on=[name, "year"], validate="1:1")
        residuals = (
            rows.select(pl.col("^elasticity_.*$")).to_numpy()[0]
            @ frame["k", "l", "m"].select(pl.all().log()).to_numpy().T
        )
        assert merged["productivity"].to_list() == pytest.approx((frame["sales"].log() - residuals).to_list())


def test_codes_too_long_for_a_double_reach_stata_as_text(plants, plant_columns, tmp_path):
    frame = plants(["1"], firms=12).with_columns(id=NUMBER + 2**60)
    rows, _, stata = exported(tmp_path, frame, columns=plant_columns)
    assert set(stata["id"]) == set(frame["id"].cast(str))
    assert "file_year" not in rows.columns


@pytest.mark.parametrize(
    ("layout", "names", "keys"),
    [
        ("compustat", {"sales": "SALE", "m": "COGS", "k": "PPEGT"}, {"id": "GVKEY", "year": "FYEAR"}),
        (
            "census",
            {"sales": "shipments", "k": "capital", "l": "workers", "m": "materials"},
            {"id": "事業所番号", "year": "調査年"},
        ),
    ],
)
def test_a_layout_exports_the_files_names_and_types(plants, tmp_path, layout, names, keys):
    frame = plants(["1"], firms=12).with_columns(id=NUMBER).select(*keys, *names).rename(keys | names)
    rows, _, _ = exported(tmp_path, frame, layout=layout)
    own = list(keys.values())
    assert rows[own].schema == frame[own].schema
    assert rows.join(frame, on=own, validate="1:1").height == rows.height > 50


def test_names_that_stata_cannot_hold():
    names = ["elasticity_año", "año", "long", "a b", "a-b", "x" * 40]
    assert stata_names(names, names[1:]) == ["elasticity_a_o", "año", "_long", "a_b", "a_b_4", "x" * 32]


@pytest.mark.parametrize(("longest", "kind"), [(2044, pl.String), (2045, pl.String), (40, pl.Categorical)])
def test_a_stata_file_written_in_parts_is_the_one_written_whole(tmp_path, monkeypatch, longest, kind):
    notes = ["", None, "é", "short", None, "x" * longest, "a"]
    table = pl.LazyFrame({"plant": [*range(6), 2**40], "note": notes, "value": [0.5, None, *[1.5] * 5], "kept": True})
    table = table.cast({"note": kind})
    write_dta(table, tmp_path / "whole.dta", ["plant"])
    monkeypatch.setattr(stata_files, "_ROWS", 3)
    write_dta(table, tmp_path / "parts.dta", ["plant"])
    whole, parts = (
        re.sub(rb"<timestamp>.*</timestamp>", b"", (tmp_path / name).read_bytes())
        for name in ("whole.dta", "parts.dta")
    )
    assert parts == whole
    assert pd.read_stata(tmp_path / "parts.dta")["note"].tolist() == [note or "" for note in notes]
    assert len(list(tmp_path.iterdir())) == 2
