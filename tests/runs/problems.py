"""Small problem files whose answers are known in closed form."""

from pathlib import Path

# Under u = −k·y, z = w/(s + 1 + k). Both norms are 1/(1 + k) to z and k/(1 + k) to u, so the best k is 3.
LAG = """\
format = 1

[plant]
A = [[-1]]
B.w = [[1]]
B.u = [[1]]
C.z = [[1]]
C.y = [[1]]

[controller]
structure = "gain"

[[minimize]]
norm = "peak-gain"
from = "w"
to = "z"

[[subject_to]]
norm = "hinf"
from = "w"
to = "u"
max = 0.75

[solver]
starts = 2
workers = 1
"""

# Under u = −3y, q = (p + w)/(s + 4), and φ has the sector [0, 2].
LURE = """\
[plant]
A = -1
B = { p = 1, w = 1, u = 1 }
C = { q = 1, y = 1 }

[controller]
D = -3

[[subject_to]]
norm = "peak-gain"
from = "w"
to = "q"
max = 0.3

[nonlinearity]
phi = ["2*tanh(q1)"]
"""

# Nearly every key, on a plant whose blocks are not square.
FULL = """\
# Modèle du banc d'essai
format = 1

[plant]
name = "banc d'essai é"
A = [[0, 1], [-2, -3.5]]
B.p = [[0], [1]]
B.w = [[1], [4]]
B.u = [[0], [1]]
C.q = [[0, 1]]
C.z = [[1, 0]]
C.y = [[5, 6], [7, 8]]
D.z.u = [[0.1]]

[controller]
structure = "pid"
fixed.kd = [[0, "free"]]
bounds.kp = [-10, 10]
start.tf = 0.05
constraints = ["tf <= 2"]

[[minimize]]
norm = "peak-gain"
from = "p"
to = "q"
center = "c"

[[subject_to]]
norm = "hinf"
from = "w"
to = ["z", "u"]
weights = { u = "(s + 0.1)/(s + 10)" }
band = [0.5, 20]
max = 2.54

[sweep]
c = { from = -6.2, to = -0.5, points = 20 }

[nonlinearity]
phi = ["tanh(2*q1) + 0.1*q1"]
sector = [0.1, 2.1]

[limits]
gain = 1e4

[solver]
name = "ipopt"
starts = 4
seconds = 1.5
"""


def edited(text, *replacements):
    """The text with each (old, new) put in, given flat."""
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def saved(folder, content, name="problem.toml"):
    path = Path(folder, name)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path
