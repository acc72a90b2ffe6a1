"""Where the workflow and the project's other files are: inside an installed package, or in a checkout."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
USER_CONFIG = Path("config/config.yaml")


def project_folder() -> Path:
    """The folder that holds `workflow/`, `config/` and the pinned requirements."""
    bundled = PACKAGE / "project"
    return bundled if bundled.is_dir() else PACKAGE.parents[1]


def snakefile() -> str:
    """The workflow's path, for `module` in another Snakefile."""
    return str(project_folder() / "workflow" / "Snakefile")


def default_config() -> Path:
    """The working directory's `config/config.yaml` if there is one, else the demo's."""
    return USER_CONFIG if USER_CONFIG.exists() else project_folder() / USER_CONFIG
