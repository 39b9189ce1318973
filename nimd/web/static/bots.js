// How to write a bot for this server, and how to play on it from a terminal. The text is in index.html.

import { fill, h } from "./dom.js";
import { hasKey, myKey } from "./identity.js";
import { onLeaving, redraw, state } from "./state.js";
import { button } from "./widgets.js";
import { LISTENERS } from "./words.js";

let source = null;
// The screen may be a projector's, so a key is shown only on request.
let keyShown = false;

function showKey(shown) {
  keyShown = shown;
  redraw();
}

onLeaving(() => showKey(false));

const command = (text) => h("code.command", text.split(/ (?=--)/).map((part) => h("span", part, " ")));

export function botsView() {
  if (source === null) {
    source = "";
    fetch("static/bot.py").then((response) => response.text()).then((text) => (source = text), () => {}).then(redraw);
  }
  const ports = state.lobby?.ports ?? {};
  const host = location.hostname.replace(/^\[|\]$/g, "");
  const who = hasKey() || state.lobby?.private ? (keyShown && myKey()) || "YOUR_KEY" : '"Your name"';
  const run = (name) => command(`python3 bot.py ${host} ${ports.ngp ?? "PORT"} ${name}`);
  const terminal = [
    ["ngp", "Nim", `nimd play ${host} ${ports.ngp} ${who}`],
    ["hello", "Short Nim", `nimd play ${host} ${ports.hello} ${who} --protocol hello`],
    ["ttt", "Tic-tac-toe", `nimd play ${host} ${ports.ttt} ${who} --protocol ttt`],
    ["nim3", "Challenges", `nimd shell ${host} ${ports.nim3}`],
  ].map(([way, game, text]) => ports[way] && [h("dt", `${game} · ${LISTENERS[way]}`), h("dd", command(text))]);
  const key = myKey() && button(keyShown ? "Hide my key" : "Fill in my key", () => showKey(!keyShown));
  const spar = run(state.lobby?.private ? "SECOND_KEY" : '"Sparring partner"');
  return { title: "Write a bot", body: fill("#guide", { source, run: run(who), key, spar, terminal }) };
}
