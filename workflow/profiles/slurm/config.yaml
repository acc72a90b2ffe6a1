# prodflow run --profile slurm. Each rule asks for memory and time by the size of its data, and for more on a retry.
executor: slurm
jobs: 100
local-cores: 2
retries: 2
keep-going: true
show-failed-logs: true
latency-wait: 60
# The jobs of one rule go out as one array.
slurm-array-jobs: all
slurm-init-seconds-before-status-checks: 10
# Without job accounting, add `--slurm-status-command squeue`: the default, sacct, would wait for ever.
# Name your account and partition with `--default-resources slurm_account=NAME slurm_partition=NAME`.
