// What the page knows, which view the address asks for, and what each message changes.

import { $, api, button, fill, h, name, speak, trouble } from "./dom.js";
import { Link, thisBrowser, thisTab } from "./link.js";
import { showLobby } from "./lobby.js";
import { showPlayer } from "./player.js";
import { over, showLive, showPlay, showReplay, yourTurn } from "./table.js";
import { terms } from "./words.js";

// A bot answers at once, so each position is left up for long enough to be seen.
const MOVE_MS = 350;
const RESULT_MS = 1800;
const MAX_BEHIND = 4;

const form = $("start");
const fields = form.elements;
const state = {
  me: null,
  waiting: null,
  lobby: null,
  game: null,
  // The request to make once the server has accepted a name.
  afterJoin: null,
  // The request to make if a challenge is refused.
  otherwise: null,
};
const unshown = [];
let showing = false;

// Views

function route() {
  const [, view, ...rest] = location.hash.split("/");
  try {
    return [view, decodeURIComponent(rest.join("/"))];
  } catch {
    return [view, ""];
  }
}

function visit(hash) {
  if (location.hash === hash) render();
  else location.hash = hash;
}

function enter() {
  const [view, subject] = route();
  const front = !["play", "game", "player"].includes(view);
  $("lobby").hidden = !front;
  $("page").hidden = front;
  $("page").replaceChildren();
  document.onkeydown = null;
  document.title = "nimd";
  if (view === "game") load(`games/${encodeURIComponent(subject)}`, (game) => (game.ended ? showReplay(game) : link.send({ do: "watch", id: game.id })));
  else if (view === "player") load(`players?name=${encodeURIComponent(subject)}`, showPlayer);
  else link.send({ do: "lobby" });
  render();
}

async function load(path, show) {
  const { hash } = location;
  try {
    const found = await api(path);
    if (location.hash === hash) show(found);
  } catch ({ message }) {
    if (location.hash !== hash) return;
    fill($("page"), h("section.card", null, h("h1", null, message), h("a", { href: "#/" }, "Back to the lobby")));
  }
}

function render() {
  const { me, waiting, lobby, game } = state;
  const playing = game && !over(game);
  const back = h("a.button.primary", { href: "#/play" }, playing && yourTurn(game) ? "Your move" : "Your game");
  fill($("self"), playing && route()[0] !== "play" && back, me && h("a", { href: `#/player/${encodeURIComponent(me)}` }, name(me)));
  fill($("go"),
    waiting && h("p.waiting", null, `Waiting for an opponent: ${terms(waiting)}`),
    waiting
      ? button("Stop waiting", () => act({ do: "withdraw" }), "", { "data-key": "go" })
      : h("button.primary", { "data-key": "go", disabled: Boolean(playing) }, "Play"));
  if (lobby && !$("lobby").hidden) showLobby(lobby, me, challenge);
  if (route()[0] === "play" && game) showPlay(game, act, again);
}

// Asking

function act(message) {
  if (link.send(message)) trouble("");
}

/** Make a request under the name in the form, giving that name first if need be. */
function ask(request) {
  const wanted = fields.player.value.trim().normalize();
  if (!wanted) {
    fields.player.value = "";
    fields.player.reportValidity();
    return;
  }
  thisBrowser("name", wanted);
  state.otherwise = null;
  state.afterJoin = wanted === state.me ? null : request;
  act(state.afterJoin ? { do: "join", name: wanted } : request);
}

const chosen = () => ({ board: fields.board.value, best_of: Number(fields.best_of.value) });

function challenge({ games, ...request }) {
  const { board, best_of } = chosen();
  const playable = !games || games.includes(board.replace("heaps", "nim")) ? board : games[0];
  ask({ do: "challenge", board: playable, best_of, ...request });
}

function again() {
  const { game } = state;
  const board = game.game === "nim" && game.opening.join() === "3,4,5" ? "heaps" : game.game;
  const request = { board, best_of: game.series?.best_of ?? 1 };
  // The same opponent if they can be had; most protocols hang up after a game.
  ask({ do: "challenge", name: game.players[1 - game.seat], ...request });
  state.otherwise = { do: "seek", ...request };
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const opponent = fields.opponent.value;
  if (opponent !== "next") return challenge({ name: opponent === "named" ? fields.rival.value.trim() : opponent });
  ask({ do: "seek", ...chosen() });
});

function offerRival() {
  $("rival").hidden = fields.rival.disabled = fields.opponent.value !== "named";
}
form.addEventListener("change", offerRival);

// Hearing

const timed = (game) => ({ ...game, due: game.seconds_left === null ? null : performance.now() + 1000 * game.seconds_left });

function showNext() {
  const game = unshown.shift();
  showing = Boolean(game);
  if (!game) return;
  const before = state.game?.id === game.id ? state.game : null;
  state.game = { ...game, declined: before?.offer === game.seat && game.offer === null };
  // Whoever has wandered off is brought back for a start or a result, and else told in the header.
  if (before && !game.ended) render();
  else visit("#/play");
  const pause = !over(game) && game.ended ? RESULT_MS : MOVE_MS;
  if (yourTurn(game) || unshown.length > MAX_BEHIND) showNext();
  else setTimeout(showNext, pause);
}

/** There is no game of ours on the server, so the play view has nothing to wait for. */
function noGame() {
  const lost = state.game && !over(state.game) ? state.game.id : !state.game && thisTab("game");
  if (lost) state.game = null;
  if (route()[0] === "play" && !state.game) location.replace(lost ? `#/game/${lost}` : "#/");
}

const hear = {
  up() {
    trouble("");
    const token = thisTab("token");
    if (token) link.send({ do: "resume", token });
    else noGame();
    if (route()[0] === "game") enter();
  },
  down({ why }) {
    Object.assign(state, { me: null, waiting: null });
    trouble(why);
    render();
  },
  you({ name, token, waiting, has_game }) {
    Object.assign(state, { me: name, waiting });
    thisTab("token", token);
    thisTab("name", name);
    fields.player.value = name;
    if (state.afterJoin) link.send(state.afterJoin);
    state.afterJoin = null;
    if (!has_game) noGame();
    if (waiting) speak("Waiting for an opponent.");
    if (waiting && route()[0] === "play") visit("#/");
    render();
  },
  lobby(lobby) {
    state.lobby = lobby;
    // Redrawing under a pressed button would lose the click.
    if ($("lobby").matches(":active")) setTimeout(() => hear.lobby(state.lobby), MOVE_MS);
    else if (!$("lobby").hidden) render();
  },
  play(game) {
    state.waiting = null;
    thisTab("game", game.id);
    unshown.push(timed(game));
    if (!showing) showNext();
  },
  watch(game) {
    if (location.hash === `#/game/${game.id}`) (game.ended ? showReplay : showLive)(timed(game));
  },
  refused(refusal) {
    state.afterJoin = null;
    if (refusal.do === "watch") return enter(); // It has just ended.
    // When both ask to play again, the slower is refused because the game has begun.
    if (refusal.do === "challenge" && state.otherwise) return over(unshown.at(-1) ?? state.game) && ask(state.otherwise);
    if (refusal.do !== "resume") return trouble(refusal.why);
    // Only a game keeps a session alive, so take the name again.
    thisTab("token", "");
    noGame();
    link.send({ do: "join", name: thisTab("name") });
  },
};

const link = new Link((message) => hear[message.type]?.(message));

addEventListener("hashchange", () => {
  if (link.up) trouble("");
  enter();
  if (route()[0] === "play" && !state.game) noGame();
  if (document.activeElement === document.body) document.querySelector("main > :not([hidden]) h1")?.focus();
});
fields.player.value ||= thisTab("name") ?? thisBrowser("name") ?? "";
offerRival();
enter();
