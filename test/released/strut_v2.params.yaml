# Written by `adaptive-observer design`. A robot needs this one file:
#   ros2 run ros_adaptive_observer estimator --ros-args --params-file THIS_FILE
/**:
  ros__parameters:
    # Run-time settings, wiring, units and the simulation can change without a new design. For example:
    # state_file: /var/lib/robot/observer.state
    # autostart: false
    # outputs.travel.topic: joint_states
    # outputs.travel.field: "position[shoulder]"
    # outputs.travel.scale: 1.0
    # states.travel.unit: rad

    # The rest belongs together. To change it, edit the model file and design again.
    format_version: 2
    model_name: "strut"
    model_hash: "6a61a9ba6931e7c727a35e01914ce4c5f085a67df33f0b17599189956a245983"
    certified: true
    gains.groups: 1
    gains.nonlinear_outputs: ["pressure"]
    gains.L: [2.19141263043482, 7.250145339931922e-18,
      -1.4420862029872666e-18, 3.9781813982329863,
      2.4073132023251744e-17, -1.6026487992036649e-18,
      -2.0134801782593802e-17, 2.546135087031903e-16]
    gains.injection: [1.0, 0.0, 0.0, 0.0]
    certificate.form: "step"
    certificate.decay_rate: 1.0
    certificate.P: [1.0000000333420542, -2.7130518186708355e-22, -5.609504540400346e-21, -1.0583156542224066e-21,
      -2.7130518186708355e-22, 1.7777779225310395, -1.590432649917959e-20, -3.015174555627574e-21,
      -5.609504540400346e-21, -1.590432649917959e-20, 0.023761691462124878, 9.021880140501495e-05,
      -1.0583156542224066e-21, -3.015174555627574e-21, 9.021880140501495e-05, 5.425870350622461e-05]
    certificate.slope_low: [0.0, -1.0000001000010001, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 1.0,
      0.0, 0.0, -400.0, -5.000000500005,
      0.0, 0.35366716348385907, 0.0, 0.0]
    certificate.slope_high: [0.0, 1.0000001000010001, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 1.0,
      0.0, 0.0, -400.0, -3.999999599995,
      0.0, 1.8473112598150068, 0.0, 0.0]
    certificate.multipliers: [0.9179756405376254, 3.06048254860721e-05, 5.620954806907144,
      0.743204295128975, 1.897605907162241e-05, 6.211412437388294]
    model: |2
      # A strut: a measured travel, a gas charge that shows only in a nonlinear pressure, and a ringing mount.
      name: strut
      sample_rate: 50
      states:
        travel: {range: [-1, 1]}
        charge: {range: [0.5, 2]}
        ring: {range: [-1, 1]}
        ring_rate: {range: [-25, 25]}
      inputs:
        flow: {range: [-1, 1]}
      parameters:
        damping: {range: [4, 5]}
      dynamics:
        travel: charge*flow - travel
        charge: flow/10
        ring: ring_rate
        ring_rate: 400*(travel - ring) - damping*ring_rate
      outputs:
        travel: travel
        pressure: charge^1.4/(2 - travel)
