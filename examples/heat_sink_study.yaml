# The heat sink of heat_sink.py, which writes sink.mat, with uncertain conductivities and loads.
system:
  file: sink.mat
  terms:                      # A is the sum of each value times its matrix
    base: {uniform: [150, 400]}       # W / (m K)
    fins: {uniform: [120, 240]}
    cooling: 1
time: {duration_s: 120}
inputs:
  - {name: left chip, units: W/m, signal: step, amplitude: {uniform: [500, 1500]}, rise_s: 5}
  - name: right chip
    units: W/m
    signal: pulse
    amplitude: {uniform: [500, 1500]}
    delay_s: 10
    duration_s: {uniform: [20, 90]}
outputs: {interval_s: 1, names: [left chip, right chip], units: K}
samples: {count: 256, seed: 1}
statistics: {levels: [30, 35], sobol: true}
