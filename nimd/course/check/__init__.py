"""The conformance checker, which tests any NGP server over plain sockets.

It works in three stages, and each knows only what the one before hands on:

    cases/*.toml    →  play       →  findings: what was seen
    causes/*.toml   →  diagnosis  →  a verdict for each case, and the distinct causes
                       reports    →  text, JSON, JUnit, Gradescope; and grading, points

`play` talks to the server, and asks `watch` about its processes. It shares no code with nimd's
own NGP, so a mistake there cannot hide here.
"""
