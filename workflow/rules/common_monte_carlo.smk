from prodflow.monte_carlo.registry import STUDIES, get_study


def cells_of(wildcards):
    return get_study(wildcards.study).cells(SETTINGS.monte_carlo.grid_of(wildcards.study))


def study_cells(wildcards):
    return [f"results/monte_carlo/{wildcards.study}/cells/{cell}.parquet" for cell in cells_of(wildcards)]


def study_code(wildcards):
    # A study reaches its estimators by name, which no import reveals.
    return fingerprint(STUDIES[wildcards.study], "prodflow.monte_carlo.run", "prodflow.estimators")


def study_settings(wildcards):
    """The cells are listed so that dropping one from the grid renews the summary."""
    return {"seed": SETTINGS.seed, "cells": list(cells_of(wildcards))}


def study_cell_settings(wildcards):
    replications = SETTINGS.monte_carlo.replications_of(wildcards.study)
    return {"cell": cells_of(wildcards)[wildcards.cell], "replications": replications, "seed": SETTINGS.seed}


def study_mem_mb(wildcards, attempt):
    return attempt * 2000


def study_runtime(wildcards, attempt):
    """Minutes, with a wide margin."""
    seconds = get_study(wildcards.study).cost * SETTINGS.monte_carlo.replications_of(wildcards.study)
    return 2 ** (attempt - 1) * (5 + int(4 * seconds / 60))
