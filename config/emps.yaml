# A motor that moves a load along a ball screw: mass and friction from force and position alone.
# It suits the EMPS benchmark of Janot, Gautier and Brunot (2019).
name: emps
sample_rate: 1000

states:
  position: {range: [-0.5, 0.5], unit: m}
  velocity: {range: [-0.5, 0.5], unit: m/s}
inputs:
  force: {range: [-400, 400], unit: N}
parameters:
  mass: {range: [20, 300], unit: kg}
  viscous: {range: [10, 600], unit: N s/m}
  coulomb: {range: [0, 80], unit: N}
  offset: {range: [-20, 20], unit: N}

dynamics:
  position: velocity
  velocity: (force - viscous*velocity - coulomb*sign(velocity) - offset)/mass
outputs:
  position: {equation: position, unit: m}
