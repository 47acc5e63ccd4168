# Two heaters side by side, each with a sensor that lags it: the Temperature Control Lab of
# Park, Martin, Kelly and Hedengren (2020). The heaters' own temperatures are hidden.
name: tclab
sample_rate: 1

states:
  H1: {range: [10, 110], unit: degC}
  H2: {range: [10, 110], unit: degC}
  T1: {range: [10, 110], unit: degC}
  T2: {range: [10, 110], unit: degC}
inputs:
  Q1: {range: [0, 100], unit: "%"}
  Q2: {range: [0, 100], unit: "%"}
parameters:
  U: {range: [2, 20], unit: W/(m^2 K)}        # loss to the air
  Us: {range: [5, 50], unit: W/(m^2 K)}       # exchange between the heaters
  alpha1: {range: [0.003, 0.03], unit: W/%}
  alpha2: {range: [0.002, 0.02], unit: W/%}
  tau: {range: [6, 60], unit: s}              # lag of the sensors

constants:
  capacity: 2           # J/K: 4 g at 500 J/(kg K)
  area: 1e-3            # m^2, facing the air
  shared_area: 2e-4     # m^2, facing the other heater
  emissivity: 0.9
  sigma: 5.67e-8
  ambient: 23
definitions:
  glow1: emissivity*sigma*(H1 + 273.15)**4
  glow2: emissivity*sigma*(H2 + 273.15)**4
  glow_ambient: emissivity*sigma*(ambient + 273.15)**4
  exchange: shared_area*(Us*(H2 - H1) + glow2 - glow1)
dynamics:
  H1: (area*(U*(ambient - H1) + glow_ambient - glow1) + exchange + alpha1*Q1)/capacity
  H2: (area*(U*(ambient - H2) + glow_ambient - glow2) - exchange + alpha2*Q2)/capacity
  T1: (H1 - T1)/tau
  T2: (H2 - T2)/tau
outputs:
  T1: {equation: T1, unit: degC}
  T2: {equation: T2, unit: degC}
