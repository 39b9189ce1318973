"""Playing cases against a server, and writing down what it does. Nothing here says why."""
