from twisted.application.service import ServiceMaker

nimd = ServiceMaker(
    "nimd",
    "nimd.daemon.tap",
    "Pair players, referee Nim and tic-tac-toe, and record who won.",
    "nimd",
)
