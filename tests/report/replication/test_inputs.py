"""Where an archive keeps the raw files, and how it finds those that it left out."""

from types import SimpleNamespace

import polars as pl

from prodflow.config.source import Source
from prodflow.data.clean import clean_dataset
from prodflow.files import checksum
from prodflow.report.replication.archive import _pack_inputs
from prodflow.report.replication.manifest import PackedDataset, Rules
from prodflow.report.replication.unpacking import gather_inputs


def test_files_that_have_their_year_from_their_folder_keep_it(plants, plant_columns, tmp_path):
    frame, digests = plants(), {}
    for (year, sector), rows in frame.partition_by("year", "sector", as_dict=True).items():
        file = tmp_path / "raw" / str(sector) / f"year={year}" / "part.parquet"
        rows.drop("year").write_parquet(file, mkdir=True)
        digests[str(file)] = checksum(file)
    dataset = SimpleNamespace(truth=None, results=tmp_path / "firms", confidential=False)
    places = _pack_inputs(dataset, digests, tmp_path / "open")
    packed = Source(path=[str(tmp_path / "open" / place) for place in places.values()], columns=plant_columns)
    assert clean_dataset(packed).frame["year"].sort().equals(frame["year"].sort().cast(pl.Int64))

    first = tmp_path / "raw" / str(frame["sector"][0])
    inputs = {places[str(file)]: digests[str(file)] for file in first.rglob("*.parquet")}
    gather_inputs(PackedDataset("firms", "firms", False, True, inputs, Rules(3)), tmp_path / "closed", [first])
    assert len(inputs) > 1 and all(checksum(tmp_path / "closed" / place) == own for place, own in inputs.items())
