"""Finite element meshes as patches: `msh` and `inp` parse a file into an `Elements`, and `assemble` makes the Mesh."""
