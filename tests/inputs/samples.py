"""One small file of each text format that is read, for tests that change it."""

PROBLEM = """# Plate, 90° corners
[geometry]
box = [[-1.5, 2], [0, 1]]
boundaries = { "côté" = "x < -1.4" }
regions = { steel = "x < 0.25", foam = "x > 0.25" }

[mesh]
divisions = [[0.25], 1]

[problem]
equation = "-div(k*grad(u)) = f"
exact = "x - y"

[parameters]
f = -2.5e-1
k = { steel = 1.5, foam = "2 + sin(x)^2" }

[conditions]
"côté" = "u = -1"
rest = "flux(u) = -0.5*u"

[solve]
nodes = 5
seed = 1

[report]
mean = "integral(u, steel)"
"""

SAMPLES = {
    "toml": PROBLEM,
    "csv": "x,y\n-1.5,0\n2,0\n2,1.25\n-1.5,1.25\n",
    "dat": "Thin foil\n1.0 0.0\n0.7 0.04\n0.3 0.06\n0.1 0.04\n0.0 0.0\n0.1 -0.03\n0.3 -0.04\n0.7 -0.02\n1.0 0.0\n",
    "wkt": "POLYGON ((-1.5 0, 4 0, 4 4, -1.5 4, -1.5 0), (1 1, 2 1, 2 2.5, 1 1))\n",
    "geojson": '{"type": "Feature", "properties": {"name": "côté"}, "geometry": {"type": "Polygon",\n'
    '"coordinates": [[[-1.5, 0], [4, 0], [4, 4], [-1.5, 0]]]}}\n',
    "svg": '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 20 20">\n'
    '<g id="côté" transform="scale(2) rotate(5)">\n'
    '<path style="fill-rule:evenodd" d="M-1.5 0H9V9Q5 11 0 9zM2 2h2a1 1 0 0 1 0 2z"/></g>\n</svg>\n',
    "msh": '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 7 "côté"\n$EndPhysicalNames\n$Nodes\n4\n'
    "1 -1.5 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n$Elements\n2\n1 3 2 1 1 1 2 3 4\n2 1 2 7 1 1 2\n$EndElements\n",
    "inp": "*Node\n1, -1.5, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*Element, type=CPS4, elset=steel\n1, 1, 2, 3, 4\n"
    "*Nset, nset=base, generate\n1, 2, 1\n*Surface, type=element, name=top\nsteel, S3\n",
}
