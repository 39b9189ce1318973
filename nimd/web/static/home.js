// The front page: the game itself first, and then as much of the room as there is to see.

import { board, caption } from "./boards.js";
import { boardPicker, chosenTerms, lengthPicker, levelPicker, playComputer } from "./choice.js";
import { fill, h } from "./dom.js";
import { BOARDS, GAMES } from "./games.js";
import { ask, hasKey, hasName, myName, signOut } from "./identity.js";
import { invite } from "./invitation.js";
import { leaderboard } from "./leaderboard.js";
import { liveGames } from "./live.js";
import { nameField } from "./naming.js";
import { approach, people } from "./people.js";
import { results } from "./results.js";
import { inGame, state } from "./state.js";
import { announcements } from "./tournament.js";
import { button, heading, name } from "./widgets.js";
import { terms } from "./words.js";

// Here a stone is too small for a finger, so the board is only a picture.
const NARROW = matchMedia("(max-width: 36rem)");

export function homeView() {
  const { lobby } = state;
  const busy = inGame();
  const lists = lobby && [
    people(lobby),
    leaderboard(lobby),
    lobby.recent?.length > 0 && h("section.card", { "data-key": "recent" }, h("h2", "Recent results"), results(lobby.recent)),
  ];
  const body = h("div.home",
    lobby && announcements(lobby),
    h("div.card.hero", introduction(busy), h("div.ways", againstComputer(busy), againstPerson(busy))),
    lobby && liveGames(lobby),
    lists?.some(Boolean) && h("div.columns", lists),
    fill("#more"));
  return { body };
}

function introduction(busy) {
  const { title, game, opening } = BOARDS[state.choice.board];
  const playable = !busy && !NARROW.matches;
  const play = (first, second) => playComputer("first", chosenTerms(), { first, second });
  return h("section.introduction",
    h("div.pickers", boardPicker(), lengthPicker()),
    h("div.rule", heading(title), h("p", GAMES[game].rule)),
    board(opening, { play: playable && play }),
    playable && caption("Make a move here, and the computer will answer."));
}

function againstComputer(disabled) {
  return h("section.stack",
    h("h2", "Play the computer"),
    levelPicker(),
    h("div.pair",
      button("I start", () => playComputer("first"), "primary", { disabled }),
      button("It starts", () => playComputer("second"), "primary", { disabled })));
}

function againstPerson(disabled) {
  const onsubmit = (event) => {
    event.preventDefault();
    ask({ do: "seek", ...chosenTerms() });
  };
  const known = h("div.known",
    h("p", h("small", "Playing as"), h("b", name(myName(), hasKey()))),
    button(hasKey() ? "Sign out" : "Change", signOut, "plain", { disabled }));
  return h("form.stack", { onsubmit },
    h("h2", "Play a person"),
    hasName() ? known : nameField(),
    h("button", { disabled }, "Find an opponent"),
    button("Invite a friend", invite, "", { disabled }),
    firstWaiting(disabled));
}

/** The quickest game there is. Its place is always kept, so that no button moves as people come and go. */
function firstWaiting(disabled) {
  const rival = state.lobby?.online.find(({ name, waiting_for }) => waiting_for?.board && name !== myName());
  if (!rival) return h("p.next", h("small", "Nobody else is waiting just now."));
  return h("div.next.known.note",
    h("p", h("b", name(rival.name, rival.claimed)), h("small", `is waiting for ${terms(rival.waiting_for)}`)),
    !disabled && approach(rival));
}
