"""NIM/3.0, the HTTP-like protocol with logins, challenges and observers. See docs/nim3.rst."""
