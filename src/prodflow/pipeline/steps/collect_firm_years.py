from prodflow.pipeline.job import Task
from prodflow.pipeline.stored import verified
from prodflow.report.firm_years import write_firm_years


def run(task: Task) -> None:
    write_firm_years(verified(task.settings["estimates"]), task.outputs["firm_years"], task.settings["simulated"])
