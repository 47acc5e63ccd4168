# A lithium cell: state of charge, resistance and capacity from current and terminal voltage.
name: battery
sample_rate: 1

states:
  soc: {range: [0, 1]}                        # state of charge
  polarisation: {range: [-0.3, 0.3], unit: V}
inputs:
  current: {range: [-10, 10], unit: A}        # positive while discharging
parameters:
  resistance: {range: [0.01, 0.2], unit: ohm}
  capacity: {range: [1, 6], unit: A h}

constants:
  slow_resistance: 0.02                       # ohm
  slow_time: 30                               # s
tables:
  ocv:                                        # open-circuit voltage; put your own cell's curve here
    x: [0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1]
    y: [3.0, 3.3, 3.45, 3.57, 3.68, 3.82, 4.0, 4.2]
dynamics:
  soc: -current/(3600*capacity)
  polarisation: (slow_resistance*current - polarisation)/slow_time
outputs:
  voltage: {equation: ocv(soc) - polarisation - resistance*current, unit: V}
derived:
  charge_left: {equation: soc*capacity, unit: A h}

simulation:
  parameters: {resistance: 0.05, capacity: 2.5}
  initial: {soc: 0.95, polarisation: 0}
  inputs:
    current: 2 + 2*sign(sin(t/20)) + sin(t/7)
  noise: {voltage: 2e-3}
  duration: 2400
