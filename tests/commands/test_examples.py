import pytest

from prodflow.bundle import project_folder
from prodflow.cli import main
from prodflow.pipeline.config import load_config

EXAMPLES = project_folder() / "config/examples"


def test_every_example_is_a_valid_config():
    paths = list(EXAMPLES.glob("*.yaml"))
    assert paths and all(load_config([path], warn=pytest.fail).datasets for path in paths)


@pytest.mark.parametrize(
    "name",
    ["blundell_bond", "chile", "chile_enia", "chile_enia_1986_94", "colombia", "japan", "mpdta", "rice_farms", "spain"],
)
def test_an_example_can_run_on_its_real_data(real_data, tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "resources").symlink_to(real_data)
    assert main(["check", "--configfile", str(EXAMPLES / f"{name}.yaml")]) == 0
    assert "skipped" not in capsys.readouterr().out.split("Other methods")[0]
