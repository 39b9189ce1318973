"""Playing from a browser: sessions, and the offers between them."""
