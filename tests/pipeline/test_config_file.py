import json

import pytest

from prodflow.errors import ConfigError
from prodflow.pipeline.config_file import read_config
from prodflow.pipeline.freshness.origin import Origin

TEXT = "datasets:\r\n  Métallurgie:\r\n    keep: \"price < '5 €'\"\r\n"
VALUES = {"datasets": {"Métallurgie": {"keep": "price < '5 €'"}}}


def read(tmp_path, content):
    path, warnings = tmp_path / "config.yaml", []
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_config([path], warnings.append), warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_common_encoding(tmp_path, encoding):
    values, warnings = read(tmp_path, TEXT.encode(encoding))
    assert values == VALUES
    assert ["Métallurgie" in warning for warning in warnings] == [True] * (encoding == "cp1252")


def test_json_with_tabs_and_exponents(tmp_path):
    values = VALUES | {"tolerance": 1e-6}
    assert read(tmp_path, json.dumps(values, indent="\t")) == (values, [])


def test_repeated_keys_are_named_with_both_lines_but_merged_ones_are_not(tmp_path):
    values, warnings = read(tmp_path, "a: &a\n  x: 1\n  y: 1\n  x: 2\nb:\n  <<: *a\n  y: 3\nc: [{z: 1, z: 2}]\n")
    assert values["b"] == {"x": 2, "y": 3}
    assert len(warnings) == 2
    assert "`x` twice, on lines 2 and 4" in warnings[0]
    assert "`z` twice, on line 8" in warnings[1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a:\n\tb: 1\n", "line 2.*spaces, not tabs"),
        ('path: "C:\\data\\firms.csv"\n', "single quotes"),
        ("", "holds no settings"),
        (b"a: \x81\x8d", "Save it as UTF-8"),
    ],
)
def test_a_bad_file_gets_its_cure(tmp_path, content, words):
    with pytest.raises(ConfigError, match=words):
        read(tmp_path, content)


def test_an_origin_gives_the_files_as_they_stand_under_the_flags_of_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "config.yaml"
    path.write_text("seed: 1\ndatasets: {d: {keep: a}}\n")
    origin = Origin.of([path], {"seed": 7, "datasets": {"d": {"keep": "a"}}})
    assert origin.files == ["config.yaml"]
    path.write_text("seed: 2\ndatasets: {d: {keep: b}}\n")
    assert origin.values(print) == {"seed": 7, "datasets": {"d": {"keep": "b"}}}


@pytest.mark.parametrize("condition", ["! exporter", "!exporter & year > 2000", "!(year == 2000)"])
def test_a_negation_is_never_taken_for_a_tag(tmp_path, condition):
    (tmp_path / "config.yaml").write_text(f"seed: 1\nkeep: {condition}\n")
    with pytest.raises(ConfigError, match=r"line 2\. Put the whole value in quotes"):
        read_config([tmp_path / "config.yaml"])
