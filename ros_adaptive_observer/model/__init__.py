"""The model file, its expressions and the symbolic plant."""
