"""NGP, the Nim game protocol. See docs/ngp.rst."""
