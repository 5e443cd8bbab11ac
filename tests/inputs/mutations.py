"""Seeded damage to files and formulas."""

import re

ODD = ["", "0", "-1", "1e999", "nan", "1e-320", "1e200", "9" * 25, "[]", "{}", "true", '""', "null", "[[1]]", "é", "²"]
ODD += [*'\n\0,;()[]<>"*$#=-', "1979-05-27", "0.5", "3"]
ATOMS = ["x", "y", "u", "k", "n", "t", "0", "1", "2.5", "1j", "1e308", "eye", "[x, y]", "grad(u)", "'all'", "pi"]
UNARY = "sin sqrt log abs floor step sign erf cbrt arg conj dx dy dt dn grad div lap curl flux norm det sym trace not -"
BINARY = "min max mod atan2 hypot besselj hankel1 dot inner"


def mutated(text, random):
    """`text` with one or two words or lines replaced, removed or doubled, or cut short."""
    for _ in range(random.choice([1, 1, 2])):
        by_line = random.random() < 0.2
        parts = text.splitlines(True) if by_line else re.findall(r"-?\d[\d.]*|\w+|\s+|.", text)
        if parts:
            k = random.randrange(len(parts))
            parts[k] = random.choice(["", parts[k] * 2, random.choice(parts), *random.sample(ODD, 4)])
            text = "".join(parts[: k + 1] if random.random() < 0.05 else parts)
    return text


def formula(random, depth=3):
    """A formula that keeps to the grammar and to nothing else."""
    if not depth or random.random() < 0.2:
        return random.choice(ATOMS)
    a, b = formula(random, depth - 1), formula(random, depth - 1)
    sign = random.choice(["+", "-", "*", "*", "/", "^", "<", "and"])
    common = [f"{random.choice(UNARY.split())}({a})", f"({a} {sign} {b})"] * 3
    return random.choice([*common, f"{random.choice(BINARY.split())}({a}, {b})", f"({a})[0]", f"where({a}, {b}, 1)"])
