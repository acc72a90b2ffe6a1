# Applied to every run. The default scheduler's time grows with the square of the number of jobs.
scheduler: greedy
# A job that was killed is simply done again.
rerun-incomplete: true
# Jobs are handed to prodflow's worker processes, which need no second Snakemake around them.
force-use-threads: true
# prodflow locks each dataset itself.
nolock: true
