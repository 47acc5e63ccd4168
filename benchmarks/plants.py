"""Simulated plants: textbook ones from several fields, and a chain of masses of any length."""

_PLANTS = {
    "spring": """
sample_rate: 100
states: {x: {range: [-3, 3]}, v: {range: [-8, 8]}}
inputs: {u: {range: [-30, 30]}}
parameters: {mass: {range: [0.5, 5]}, stiffness: {range: [1, 30]}, damping: {range: [0, 5]}}
dynamics: {x: v, v: (u - stiffness*x - damping*v)/mass}
outputs: {y: x}
simulation:
  parameters: {mass: 2, stiffness: 10, damping: 1.5}
  inputs: {u: 6*sin(1.1*t) + 5*sin(3.7*t) + 4*sin(7.9*t)}
  noise: {y: 1e-3}
  duration: 30
""",
    "joint": """
sample_rate: 200
states: {angle: {range: [-3.2, 3.2]}, speed: {range: [-20, 20]}}
inputs: {u: {range: [-5, 5]}}
parameters: {inertia: {range: [0.01, 0.1]}, friction: {range: [0, 0.3]}, load: {range: [0, 3]}}
dynamics: {angle: speed, speed: (u - friction*speed - load*sin(angle))/inertia}
outputs: {y: angle}
simulation:
  parameters: {inertia: 0.02, friction: 0.05, load: 1.2}
  inputs: {u: 0.5*sin(2*t) + 0.3*sin(11*t) + 0.1*sign(sin(3.3*t))}
  noise: {y: 1e-3}
  duration: 20
""",
    "motor": """
sample_rate: 1000
states: {speed: {range: [-600, 600]}, current: {range: [-15, 15]}}
inputs: {u: {range: [-24, 24]}}
parameters:
  resistance: {range: [0.5, 5]}
  inductance: {range: [1e-3, 3e-2]}
  constant: {range: [0.02, 0.15]}
  inertia: {range: [5e-5, 5e-4]}
dynamics:
  speed: (constant*current - 1e-4*speed)/inertia
  current: (u - resistance*current - constant*speed)/inductance
outputs: {y: current, w: speed}
simulation:
  parameters: {resistance: 1.8, inductance: 8e-3, constant: 0.05, inertia: 1.2e-4}
  inputs: {u: 8*sin(2*t) + 4*sign(sin(13*t)) + 2*sin(71*t)}
  noise: {y: 0.02, w: 0.5}
  duration: 10
""",
    "circuit": """
sample_rate: 2000
states: {voltage: {range: [-20, 20]}, current: {range: [-2, 2]}}
inputs: {u: {range: [-10, 10]}}
parameters: {resistance: {range: [1, 50]}, inductance: {range: [0.02, 0.5]}}
dynamics: {voltage: current/1e-3, current: (u - resistance*current - voltage)/inductance}
outputs: {y: voltage}
simulation:
  parameters: {resistance: 8, inductance: 0.1}
  inputs: {u: 3*sign(sin(9*t)) + 2*sin(140*t)}
  noise: {y: 0.01}
  duration: 6
""",
    "heater": """
sample_rate: 1
states: {core: {range: [-20, 100]}, wall: {range: [-20, 100]}}
inputs: {u: {range: [0, 100]}}
parameters: {gain: {range: [0.1, 2]}, slow: {range: [40, 400]}, coupling: {range: [0.01, 0.2]}}
dynamics: {core: (gain*u - core)/slow - coupling*(core - wall), wall: coupling*(core - wall) - wall/200}
outputs: {y: core}
simulation:
  parameters: {gain: 0.6, slow: 90, coupling: 0.04}
  initial: {core: 0, wall: 0}
  inputs: {u: 50 + 30*sign(sin(t/47)) + 15*sign(sin(t/9))}
  noise: {y: 0.03}
  duration: 2000
""",
    "tanks": """
sample_rate: 2
states: {upper: {range: [0.01, 2]}, lower: {range: [0.01, 2]}}
inputs: {u: {range: [0, 5]}}
parameters: {pump: {range: [0.005, 0.1]}, first: {range: [0.01, 0.2]}, second: {range: [0.01, 0.2]}}
definitions: {between: 'first*sqrt(max(upper, 1e-4))', out: 'second*sqrt(max(lower, 1e-4))'}
dynamics: {upper: pump*u - between, lower: between - out}
outputs: {y: lower, z: upper}
simulation:
  parameters: {pump: 0.02, first: 0.06, second: 0.05}
  initial: {upper: 0.4, lower: 0.6}
  inputs: {u: 2 + sign(sin(t/23)) + 0.6*sin(t/5)}
  noise: {y: 2e-3, z: 2e-3}
  duration: 1000
""",
    "cell": """
sample_rate: 2
states: {charge: {range: [0, 1]}, polarisation: {range: [-0.3, 0.3]}}
inputs: {u: {range: [-10, 10]}}
parameters: {series: {range: [0.01, 0.2]}, slow: {range: [0.005, 0.1]}, capacity: {range: [1, 6]}}
dynamics: {charge: -u/(3600*capacity), polarisation: (slow*u - polarisation)/30}
outputs: {y: 3.3 + 0.6*charge + 0.3*charge^2 - polarisation - series*u}
simulation:
  parameters: {series: 0.05, slow: 0.02, capacity: 2.5}
  initial: {charge: 0.95, polarisation: 0}
  inputs: {u: 2 + 2*sign(sin(t/20)) + sin(t/3)}
  noise: {y: 1e-3}
  duration: 2000
""",
    "ship": """
sample_rate: 5
states: {heading: {range: [-10, 10]}, turn: {range: [-0.3, 0.3]}}
inputs: {u: {range: [-0.6, 0.6]}}
parameters: {gain: {range: [0.05, 1]}, lag: {range: [2, 60]}, cubic: {range: [0, 400]}}
dynamics: {heading: turn, turn: (gain*u - turn - cubic*turn^3)/lag}
outputs: {y: heading}
simulation:
  parameters: {gain: 0.25, lag: 12, cubic: 120}
  inputs: {u: 0.3*sign(sin(t/13)) + 0.15*sin(t/2.9)}
  noise: {y: 2e-3}
  duration: 500
""",
    "car": """
sample_rate: 20
states: {speed: {range: [0, 50]}}
inputs: {u: {range: [-3000, 5000]}}
parameters: {mass: {range: [500, 3000]}, drag: {range: [0.1, 2]}}
dynamics: {speed: (u - drag*speed^2)/mass}
outputs: {y: speed}
simulation:
  parameters: {mass: 1400, drag: 0.6}
  initial: {speed: 20}
  inputs: {u: 400 + 1200*sign(sin(t/4)) + 600*sin(1.3*t)}
  noise: {y: 0.02}
  duration: 150
""",
    "reactor": """
sample_rate: 5
states: {feed: {range: [0, 4]}, product: {range: [0, 4]}}
inputs: {u: {range: [0, 4]}}
parameters: {rate: {range: [0.05, 2]}, decay: {range: [0.02, 1]}, flow: {range: [0.05, 1]}}
dynamics: {feed: flow*(u - feed) - rate*feed^2, product: rate*feed^2 - (flow + decay)*product}
outputs: {y: product, z: feed}
simulation:
  parameters: {rate: 0.5, decay: 0.15, flow: 0.3}
  initial: {feed: 0.5, product: 0.5}
  inputs: {u: 2 + sign(sin(t/5)) + 0.7*sin(1.1*t)}
  noise: {y: 3e-3, z: 3e-3}
  duration: 300
""",
    "base": """
sample_rate: 50
states: {speed: {range: [-1, 1]}}
inputs: {u: {range: [-1, 1]}}
parameters: {gain: {range: [0.5, 1.5]}, lag: {range: [0.02, 1]}}
dynamics: {speed: (gain*u - speed)/lag}
outputs: {y: speed}
simulation:
  parameters: {gain: 0.95, lag: 0.15}
  inputs: {u: 0.2 + 0.25*sign(sin(1.1*t)) + 0.15*sign(sin(2.9*t))}
  noise: {y: 3e-3}
  duration: 40
""",
}
PLANTS = {name: f"name: {name}{text}observer: {{certify: false}}\n" for name, text in _PLANTS.items()}
"""Each has one input. None is certified, which keeps the runs short."""


def chain(masses: int, rate: float) -> str:
    """The model of a row of masses between springs and dampers: two states and two parameters for each."""
    each = range(1, masses + 1)

    def pull(k: int) -> str:
        """The force of the link between mass k and the one before it, or the wall."""
        x, v = (f"({letter}{k} - {letter}{k - 1})" if k > 1 else f"{letter}1" for letter in "xv")
        return f"k{k}*{x} + 2*{x}**3 + c{k}*{v}"

    lines = [f"name: chain{masses}", f"sample_rate: {rate}", "inputs: {u: {range: [-60, 60]}}", "states:"]
    lines += [f"  x{k}: {{range: [-3, 3]}}\n  v{k}: {{range: [-10, 10]}}" for k in each]
    lines += ["parameters:", *(f"  k{k}: {{range: [10, 100]}}\n  c{k}: {{range: [0.1, 3]}}" for k in each)]
    lines += ["definitions:", *(f"  f{k}: {pull(k)}" for k in each), "dynamics:"]
    lines += [f"  x{k}: v{k}\n  v{k}: {f'f{k + 1}' if k < masses else 'u'} - f{k}" for k in each]
    lines += ["outputs:", *(f"  y{k}: x{k}" for k in each), "simulation:"]
    lines += ["  parameters: {" + ", ".join(f"k{k}: {70 - 2 * k}, c{k}: {1 + 0.1 * k}" for k in each) + "}"]
    lines += ["  inputs: {u: 2*sin(0.7*t) + 4*sin(3.7*t) + 8*sin(9.1*t) + 8*sin(13.3*t)}"]
    lines += ["  noise: {" + ", ".join(f"y{k}: 1e-3" for k in each) + "}"]
    return "\n".join(lines) + "\n"
