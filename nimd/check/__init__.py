"""The conformance checker: cases as data, played against any NGP server over plain sockets."""
