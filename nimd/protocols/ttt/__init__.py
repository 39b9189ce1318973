"""TTT, the tic-tac-toe protocol. See docs/ttt.rst."""
