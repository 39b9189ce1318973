// Who is here, and what can be done about each of them.

import { challenge, chosenTerms } from "./choice.js";
import { h } from "./dom.js";
import { BOARDS } from "./games.js";
import { myName } from "./identity.js";
import { Pager } from "./pager.js";
import { inGame, state } from "./state.js";
import { button, linkButton, playerLink, unseen } from "./widgets.js";
import { LISTENERS, terms } from "./words.js";

const pager = new Pager("online", 8, "players");

export function people(lobby) {
  if (!lobby.here && !pager.searching) return null;
  const rows = pager.rows({ rows: lobby.online, total: lobby.here });
  const { me } = state;
  const own = me && !me.standby && !rows.some(({ name }) => name === me.name) &&
    { ...me, protocol: "web", waiting_for: me.waiting, playing: inGame() };
  return h("section.card", { "data-key": "people" },
    h("h2", "Players here", h("small", lobby.here)),
    pager.searchBox(),
    h("ul.people", rows.map(person), own && person(own)),
    pager.footer());
}

function person(player) {
  const own = player.name === myName();
  return h(`li.${own ? "own" : ""}`, { "data-key": player.name },
    h("span.who", playerLink(player.name, player.claimed), h("small", doing(player), ` · ${LISTENERS[player.protocol]}`)),
    (player.name !== state.me?.name || (state.me.standby && player.playing)) && approach(player));
}

export function doing({ playing, waiting_for, tournament }) {
  if (playing) return "playing";
  if (tournament) return "waiting for a tournament game";
  return waiting_for ? `wants ${terms(waiting_for)}` : "free";
}

/** Watch one who is playing, play one who waits, on their terms, or challenge one who is free. */
export function approach({ name, playing, waiting_for, open_to }, kind = "") {
  if (playing) return linkButton(["Watch", unseen(` ${name}`)], `#/game/${playing}`, kind || "plain");
  if (waiting_for?.board) return button(["Play", unseen(` ${name}`)], () => challenge(name, waiting_for), "primary");
  if (!open_to.length) return null;
  const send = () => {
    const { board, best_of } = chosenTerms();
    challenge(name, { board: [board, ...Object.keys(BOARDS)].find((id) => open_to.includes(BOARDS[id].game)), best_of });
  };
  return button(["Challenge", unseen(` ${name}`)], send, kind);
}
