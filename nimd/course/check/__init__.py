"""The conformance checker, which tests any NGP server or client over plain sockets.

`checker` runs three stages, each of which hands plain data to the next:

    cases/*.toml    →  play       →  findings: what was seen
    causes/*.toml   →  diagnosis  →  a verdict for each case, and the distinct causes
                       reports    →  text, JSON, JUnit, Gradescope

`play` talks to the server, and asks `watch` about its processes; `clients` does the same for a
client. They share no code with nimd's own NGP, so a mistake there cannot hide here.

Cases and causes are data, and each folder's `__init__.py` explains its tables. A new case goes in
its tier's file. For a new cause, also give it a cost in rubric/default.toml, give the fault to
tests/course/toy.py, and add a row to `FAULTS` in test_causes.py. A client's cases and causes are in
protocol.toml and clients.toml, and its toy is toy_client.py.
"""
