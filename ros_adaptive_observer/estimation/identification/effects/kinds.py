"""The kinds of effect, by name."""

from . import constant, delay, lag, repeats, sign, timeout

KINDS = {
    kind.name: kind for kind in (delay.KIND, repeats.KIND, lag.KIND, constant.KIND, sign.KIND, timeout.KIND)
}
