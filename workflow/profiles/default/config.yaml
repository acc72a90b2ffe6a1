# Applied to every run. The default scheduler's time grows with the square of the number of jobs.
scheduler: greedy
scheduler-subsample: 20
# A job that was killed is simply done again.
rerun-incomplete: true
