"""HELLO, the line protocol for three-heap Nim. See docs/hello.rst."""
