import pytest

from prodflow.config.source import Source
from prodflow.data.clean import clean_dataset


class Found:
    """A cleaned dataset, in the terms in which a test works it through by hand."""

    def __init__(self, cleaned):
        self.frame, self.spec = cleaned.frame, cleaned.spec
        self.steps = cleaned.sample.rows()
        self.keys = self.frame.select("firm", "year", "industry").rows()
        self.warnings = "\n".join(cleaned.warnings)

    def assert_levels(self, **expected):
        for name, values in expected.items():
            assert self.frame[name].exp().to_list() == pytest.approx(values), name


@pytest.fixture
def clean_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def clean(files, **source):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return Found(clean_dataset(Source(**source)))

    return clean
