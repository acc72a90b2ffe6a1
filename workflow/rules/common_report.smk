from prodflow.bundle import PACKAGE
from prodflow.report.figures.captions import read_captions


def report_tables(wildcards):
    return table_files(wildcards.dataset)


def report_category(wildcards):
    return DATASETS[wildcards.dataset] + " (simulated data)" * dataset_of(wildcards).simulated


def figure_labels(wildcards):
    """Which figures exist depends on the results, so their words come from the list that was saved with them."""
    caption = next(c for c in read_captions(f"results/{wildcards.dataset}/figures") if c.file == wildcards.figure)
    return {"figure": caption.title, "caption": caption.text}
