"""The conformance checker, which tests any NGP server or client over plain sockets.

`checker` runs three stages, each of which hands plain data to the next:

    cases/*.toml    →  play       →  findings: what was seen
    causes/*.toml   →  diagnosis  →  a verdict for each case, and the distinct causes
                       reports    →  text, JSON, JUnit, Gradescope

`play` talks to the server, and asks `watch` about its processes; `clients` does the same for a
client. They share no code with nimd's own NGP, so a mistake there cannot hide here.
"""
