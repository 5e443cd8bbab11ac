"""The formula language: text is parsed against a whitelist into SymPy objects, and never run as code.

syntax (text to tree) -> reader (tree to SymPy) -> calculus (derivatives) -> program (values on arrays)
"""
