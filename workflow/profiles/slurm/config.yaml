# prodflow run --profile slurm. Each job asks for its own cores, memory and time, within what a node has.
# Name your account and partition with `--default-resources slurm_account=NAME slurm_partition=NAME`.
__use_yte__: true
__definitions__:
  - from prodflow.pipeline.execution.cluster import queue_length, status_command
  - from prodflow.pipeline.execution.locking import RUN_ID

executor: slurm
# 100 at a time, or four for each core of a small cluster.
jobs: ?queue_length()
local-cores: 2
retries: 2
keep-going: true
latency-wait: 60
slurm-status-command: ?status_command()
slurm-init-seconds-before-status-checks: 5
# By this name the next run finds and cancels the jobs of one that was killed.
slurm-jobname-prefix: ?RUN_ID
# No job arrays and no groups. An array waits for all of a rule's jobs, which a limit on jobs withholds for ever, and
# gives each the resources of the first. Groups behind a checkpoint are submitted twice.
