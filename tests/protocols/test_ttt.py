"""Beside the transcripts and the shared suite."""


def test_draw_offers_cannot_keep_the_opponent_from_moving(world):
    ada, ben = world.pair("ttt")
    for _ in range(6):
        ben.send("DRAW|2|S|")
        if ada.take():
            ada.send("DRAW|2|R|")
    assert ben.take() == b"DRAW|2|R|" * 5 + b"INVL|17|!Protocol error.|"
    assert ada.send("MOVE|6|X|1,1|").take().startswith(b"MOVD")
