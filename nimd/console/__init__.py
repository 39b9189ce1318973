"""What every command shares: reading arguments and text files, and printing safely."""
