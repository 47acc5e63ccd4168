# The experiment of Ogri, Bell and Kamalapurkar (CDC 2023), with its published gain and learning settings.
#
# It finds all four parameters from y = x1 alone, in about 30 s. Add `regression: printed` under `learning`
# for the regression as the paper prints it. That one cannot find theta1: for any estimate of it, the observer
# scales x2 to suit. Its error stays bounded but does not vanish, and no parameter is reported as converged.
#
# The model `two_state` is the same plant with the default learner, which takes a few seconds.
name: two_state_paper
sample_rate: 500

states:
  x1: {range: [-3, 3], initial: 2.5}
  x2: {range: [-4, 4], initial: 1.5}
inputs:
  u: {range: [-250, 250]}
parameters:
  theta1: {range: [-3, 3], initial: 0}
  theta2: {range: [-3, 3], initial: 0}
  theta3: {range: [-3, 3], initial: 0}
  theta4: {range: [-1, 1], initial: 0}

definitions:
  c: cos(2*x1) + 2
dynamics:
  x1: theta1*x2
  x2: theta2*x1 + theta3*x2 + theta4*x2*c**2 + c*u
outputs:
  y: {equation: x1}

observer:
  gains: {L: [10.0671, 103.167]}      # published; l1, l2 and l3 are not, and take their default
  decay_rate: 2                       # alpha
  certify: false                      # this L has no certificate over the ranges above
  refine: false                       # publish the paper's observer itself

learning:
  method: integral
  window: 2                           # T
  event_period: 0.1                   # t*
  stack_size: 25                      # N
  gain: 50                            # k_theta
  forgetting: 0.5                     # beta_1
  initial_gain: 1                     # Gamma(0)
  min_improvement: 0                  # lambda*
  # The paper gives no values for these.
  normalization: 0.01                 # kappa
  replacement_margin: 0.01            # delta
  purge_threshold: 0.5                # xi
  dwell_time: 2

simulation:
  parameters: {theta1: 1, theta2: -1, theta3: -0.5, theta4: 0.5}
  initial: {x1: 2, x2: 2}
  inputs:
    u: -50*(x1 + cos(3*t)/3 + cos(2*t)/2) - 50*(x2 - sin(3*t) - sin(2*t))
  duration: 200
