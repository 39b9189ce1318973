from nimd.protocols.framing import FrameError


def outcome(parse, chunks):
    """The messages that `parse` finds as the chunks arrive, then FrameError if it fails."""
    seen, buffer = [], b""
    try:
        for chunk in chunks:
            message, buffer = parse(buffer + chunk)
            while message is not None:
                seen.append(message)
                message, buffer = parse(buffer)
    except FrameError as error:
        assert str(error).isprintable()
        seen.append(FrameError)
    return seen
