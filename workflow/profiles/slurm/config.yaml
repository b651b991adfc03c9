# Copy this folder to change more than the account and the partition, and give its path to --profile.
executor: slurm
jobs: 200
# A job that is cancelled, or runs out of time or memory, is sent again with twice as much of each.
retries: 3
keep-going: true
latency-wait: 60
local-cores: 1
# Otherwise the shell would expand what it finds in the paths.
slurm-pass-command-as-script: true
