# A ranktwo study of your own matrices. Units are in the key names, and paths are relative to this file.
# Lines that start with "# key:" are options: remove the "# " to use them.

${note}system: {file: $file}
time: {duration_s: 100}       # set this to the time that you want to see
tolerance: 0.001              # of each sample's outputs; the step follows from it

# One input for each column of B. Any number may be a list, or a distribution: uniform, normal,
# log-uniform or truncated-normal. The other kinds of input are
#   {signal: sine, amplitude: 1, period_s: {log-uniform: [5, 50]}}
#   {signal: pulse, duration_s: 2, delay_s: {uniform: [0, 10]}}
#   {file: load.csv, amplitude: {normal: [1, 0.1]}}
#   0
inputs:
$inputs

# initial_state: {amplitude: {normal: [20, 1]}}
# outputs: {interval_s: 0.5}

samples:
  count: 256
  seed: 1

# statistics: {levels: [1, 2], sobol: true}

method: auto                  # the cheapest of fom, impulse and rom; see ranktwo run --dry-run
