"""The client side of the admin socket."""
