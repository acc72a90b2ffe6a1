"""The firm-year results as a csv or Stata file."""

from prodflow.pipeline.job import Task
from prodflow.report.firm_years import export_firm_years


def run(task: Task) -> None:
    export_firm_years(task.inputs["firm_years"], task.outputs["export"])
