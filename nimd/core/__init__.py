"""Everything that decides anything: names, queues, turns, results. No sockets, no wire text."""
