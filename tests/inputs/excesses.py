"""Files that pass a limit. Run as a script, it reads each under a cap on memory and time and prints the outcomes."""

import json
import resource
import signal
import sys
from pathlib import Path

BOX = "[geometry]\nbox = [[0, 1], [0, 1]]\n"
CIRCLE = "{circle = {center = [0, 0], radius = %d}}"
RING = f"[geometry]\ncurves = [{CIRCLE % 1}, {CIRCLE % 2}]\n"
SVG = '<svg xmlns="http://www.w3.org/2000/svg">%s</svg>'


def problem(source="1", parameters="", solve="nodes = 4"):
    return (
        f'{BOX}[problem]\nequation = "-lap(u) = {source}"\n[conditions]\nall = "u = 0"\n'
        f"[parameters]\n{parameters}\n[solve]\n{solve}"
    )


def levels(first, rule, count=28):
    """A problem whose source is the last of a row of parameters, each made by `rule` from the one before, @."""
    lines = [f'p{k + 1} = "{rule.replace("@", f"p{k}")}"' for k in range(count)]
    return problem(f"p{count}", "\n".join([f'p0 = "{first}"', *lines]))


def product(count):
    return "*".join(f"(x+{k})" for k in range(count))


def blocks(count, copies):
    """A DXF file in which each block holds copies of the one before."""
    inside = ["0 CIRCLE 10 0 20 0 40 1"] + [f"0 INSERT 2 B{k} 10 0 20 0 " * copies for k in range(count)]
    body = " ".join(f"0 BLOCK 2 B{k} 70 0 10 0 20 0 {entities} 0 ENDBLK" for k, entities in enumerate(inside))
    words = f"0 SECTION 2 BLOCKS {body} 0 ENDSEC 0 SECTION 2 ENTITIES 0 INSERT 2 B{count} 10 0 20 0 0 ENDSEC 0 EOF"
    return "\n".join(words.split())


ENTITIES = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(12))
COPIES = "".join(f'<g id="g{k + 1}">' + f'<use href="#g{k}"/>' * 10 + "</g>" for k in range(12))

CASES = {  # a file's name, to its text and words of the refusal
    "length.toml": (problem("x+" * 20_000 + "1"), "the limit is 20000"),
    "brackets.toml": (problem("(" * 5000 + "x" + ")" * 5000), "nested more than 40"),
    "signs.toml": (problem("-" * 5000 + "x"), "nested more than 40"),
    "tower.toml": (problem("9^9^9^9"), "not a finite number"),
    "power.toml": (problem("(2*x)^9^9"), "not finite"),
    "powers.toml": (problem("(" * 30 + "2*x" + ")^32" * 30), "not finite|too large"),
    "sum_powers.toml": (levels("1 + x", "(" * 9 + "@" + ")^32" * 9), "too large|too deeply"),
    "integers.toml": (problem("999999999*" * 1900 + "x"), "too large"),
    "squares.toml": (levels("999999999*x", "@*@"), "too large"),
    "dots.toml": (levels("999999999", "dot([@], [@])"), "too large"),
    "floats.toml": (levels("1.5", "*".join("@" * 100)), "not finite|too large"),
    "doubling.toml": (levels("x", "sin(@) + cos(@)"), "200000 operations"),
    "deep.toml": (levels("x", "sin(" * 38 + "@" + ")" * 38), "too deeply|150 levels"),
    "chain.toml": (levels("x", "@ + 1", 500), "more than 30"),
    "product.toml": (problem(f"dx({product(1500)})"), "100000 factors"),
    "derivatives.toml": (problem("dx(" * 8 + product(40) + ")" * 8), "limit of"),
    "order.toml": (problem("dx(" * 9 + "x" + ")" * 9), "more than 8"),
    "code.toml": (problem("__import__('os').mkdir('ran')"), "no meaning"),
    "call.toml": (problem("exec('open(1)')"), "unknown function"),
    "nodes.toml": (problem(solve="nodes = 100000"), "3 to 257"),
    "features.toml": (problem(solve="nodes = 5\nfeatures = 1000000000"), "to 20000"),
    "frames.toml": (problem(solve="time = [0, 1]\nframes = 1000000000"), "to 10000"),
    "times.toml": (problem(solve=f"time = [0, 20000]\nframes = {list(range(20_000))}"), "at most 10000"),
    "eigenvalues.toml": (problem(solve="eigenvalues = 1000000000"), "to 1000"),
    "digits.toml": (problem(solve="tol = " + "9" * 400), "digits"),
    "lists.toml": ("a = " + "[" * 5000 + "]" * 5000, "too deeply"),
    "keys.toml": ("a." * 50_000 + "a = 1", "too deeply"),
    "divisions.toml": (BOX + "[mesh]\ndivisions = 100000", "20000000"),
    "ring.toml": (RING + "[mesh]\nring = [100000, 100000]", "patches"),
    "around.toml": (RING + "[mesh]\nring = [10000000000, 1]", "patches"),
    "size.toml": (RING + "[mesh]\nsize = 1e-9", "2000000 patches"),
    "extrude.toml": (BOX + "extrude = {height = 1, layers = 1000000000}", "20000000"),
    "revolve.toml": (BOX + "revolve = {layers = 1000000000}", "20000000"),
    "wiggles.toml": ('[geometry]\ncurves = [{polar = "2 + sin(1e9*theta)"}]', "wiggles"),
    "entities.svg": (f'<!DOCTYPE svg [<!ENTITY e0 "ha">{ENTITIES}]>' + SVG % "&e12;", "entity"),
    "external.svg": ('<!DOCTYPE svg [<!ENTITY e SYSTEM "other.txt">]>' + SVG % "&e;", "external"),
    "groups.svg": (SVG % ("<g>" * 5000 + "</g>" * 5000), "100"),
    "copies.svg": (SVG % f'<defs><circle id="g0" r="1"/>{COPIES}</defs><use href="#g12"/>', "200,000"),
    "curves.svg": (SVG % f'<path d="M0 0{"h1v1" * 150_000}"/>', "200,000"),
    "blocks.dxf": (blocks(150, 1), "100"),
    "copies.dxf": (blocks(12, 10), "200,000"),
    "itself.inp": ("*Include, input=itself.inp\n", "(?i)include"),
    "generate.inp": ("*Nset, nset=a, generate\n1, 10000000000, 1\n", "."),
    "count.msh": ("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n10000000000\n1 0 0 0\n$EndNodes\n", "."),
    "nested.wkt": ("GEOMETRYCOLLECTION(" * 50_000 + "POINT(0 0)" + ")" * 50_000, "too deeply"),
    "nested.geojson": ("[" * 100_000 + "]" * 100_000, "."),
}


def main(folder):
    resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    import patchelm as pe

    signal.signal(signal.SIGPROF, signal.default_int_handler)
    for name, (text, _) in CASES.items():
        (folder / name).write_text(text)
        signal.setitimer(signal.ITIMER_PROF, 8)  # seconds of processor time, whatever else the machine is doing
        try:
            found = pe.read(folder / name)
            outcome = False, repr(pe.solve(found) if isinstance(found, pe.Problem) else found)
        except (Exception, KeyboardInterrupt) as error:
            outcome = isinstance(error, pe.PatchelmError), f"{type(error).__name__}: {error}"
        print(json.dumps([name, *outcome]), flush=True)
    signal.setitimer(signal.ITIMER_PROF, 0)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
