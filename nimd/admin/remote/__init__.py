"""The command's end of the admin socket."""
