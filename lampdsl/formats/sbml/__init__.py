"""SBML in and out. `importing` writes .lamp text from a file, and `exporting` writes XML from a System."""
