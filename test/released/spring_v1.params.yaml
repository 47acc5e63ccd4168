# Written by `adaptive-observer design`. A robot needs this one file:
#   ros2 run ros_adaptive_observer estimator --ros-args --params-file THIS_FILE
/**:
  ros__parameters:
    # Run-time settings, wiring, units and the simulation can change without a new design. For example:
    # state_file: /var/lib/robot/observer.state
    # autostart: false
    # outputs.y.topic: joint_states
    # outputs.y.field: "position[shoulder]"
    # outputs.y.scale: 1.0
    # states.x.unit: rad

    # The rest belongs together. To change it, edit the model file and design again.
    format_version: 1
    model_name: "spring"
    model_hash: "ff99236a9976fa3417f0d72d15bacd73193198e110ee0203cb4de4c2ef16fd29"
    certified: true
    gains.groups: 1
    gains.L: [4.921097486646975, 15.513815499428773]
    gains.injection: [1.0, 0.0]
    certificate.form: "vertex"
    certificate.decay_rate: 2.0
    certificate.P: [0.16219605125986172, -0.02133681067449872,
      -0.02133681067449872, 0.010022924994229937]
    certificate.slope_low: [0.0, 1.0,
      0.0, -10.00000100001]
    certificate.slope_high: [0.0, 1.0,
      0.0, 1.0000000999999998e-11]
    model: |2
      name: spring
      sample_rate: 100
      states: {x: {range: [-3, 3]}, v: {range: [-8, 8]}}
      inputs: {u: {range: [-30, 30]}}
      parameters: {mass: {range: [0.5, 5]}, stiffness: {range: [1, 30]}, damping: {range: [0, 5]}}
      definitions: {extra: 0}
      dynamics: {x: v, v: (u + extra - stiffness*x - damping*v)/mass}
      outputs: {y: {equation: x}}
      simulation:
        parameters: {mass: 2, stiffness: 10, damping: 1.5}
        initial: {x: 0.5, v: 0}
        inputs: {u: 6*sin(1.1*t) + 5*sin(3.7*t) + 4*sin(7.9*t)}
        noise: {y: 1e-3}
