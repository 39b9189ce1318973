"""Measurements and the soak. They need Linux, and talk to loopback only."""
