// How to write a bot for this server, and how to play on it from a terminal.

import { h } from "./dom.js";
import { hasKey, myKey } from "./identity.js";
import { onLeaving, redraw, state } from "./state.js";
import { button, heading, quiet } from "./widgets.js";
import { LISTENERS } from "./words.js";

const CONVERSATION = [
  ["Send your name, or your key", "0|09|OPEN|Ada|"],
  ["Wait for an opponent", "0|05|WAIT|"],
  ["You are player 1, against Ben", "0|11|NAME|1|Ben|"],
  ["Player 1 is to move, on these piles", "0|17|PLAY|1|1 3 5 7 9|"],
  ["Send a pile, counted from 0, and how many to take", "0|09|MOVE|4|2|"],
  ["Player 1 has won", "0|18|OVER|1|0 0 0 0 0||"],
];

let source = null;
// The screen may be a projector's, so a key is shown only on request.
let keyShown = false;

function showKey(shown) {
  keyShown = shown;
  redraw();
}

onLeaving(() => showKey(false));

const command = (text) => h("code.command", null, text.split(/ (?=--)/).map((part) => h("span", null, part, " ")));

export function botsView() {
  if (source === null) {
    source = "";
    fetch("static/bot.py").then((response) => response.text()).then((text) => (source = text), () => {}).then(redraw);
  }
  const ports = state.lobby?.ports ?? {};
  const host = location.hostname.replace(/^\[|\]$/g, "");
  const keyed = hasKey() || state.lobby?.private;
  const who = keyed ? (keyShown && myKey()) || "YOUR_KEY" : '"Your name"';
  const run = (name) => command(`python3 bot.py ${host} ${ports.ngp ?? "PORT"} ${name}`);
  const body = h("div.guide", null,
    h("section.card", null,
      heading("Write a bot"),
      h("p", null, "A bot connects over TCP, joins the same queue as everyone else, and climbs the same leaderboard. This one plays at random. Give it a better ", h("code", null, "choose"), "."),
      h("pre", { tabindex: 0, role: "region", "aria-label": "The source of bot.py" }, source),
      h("a.button.primary", { href: "static/bot.py", download: "bot.py" }, "Download bot.py"),
      run(who),
      quiet(keyed ? "With your key it plays as you, and this page can watch it." : "Use a name that nobody here has just now, not even you."),
      myKey() && button(keyShown ? "Hide my key" : "Fill in my key", () => showKey(!keyShown))),
    h("div.stack", null,
      h("section.card", null,
        h("h2", null, "Get it an opponent"),
        h("p", null, "It prints WAIT, and plays whoever next asks for one game of Nim, such as a friend who presses “Find an opponent”. ",
          state.lobby?.private ? "To practise alone, ask the host for a second key, or for a house bot to sit down." : "Or start a second copy:"),
        !state.lobby?.private && run('"Sparring partner"')),
      h("section.card", null,
        h("h2", null, "In any language"),
        quiet("Each message has a version, the length of the rest in two digits, a type and its fields. A connection plays one game."),
        h("dl", null, CONVERSATION.map(([meaning, frame]) => [h("dt", null, meaning), h("dd", null, command(frame))]))),
      h("section.card", null, h("h2", null, "From a terminal"), terminal(host, ports, who), quiet("Any client of these protocols can use the same ports."))));
  return { title: "Write a bot", body };
}

function terminal(host, ports, who) {
  const ways = [
    ["ngp", "Nim", `nimd play ${host} ${ports.ngp} ${who}`],
    ["hello", "Short Nim", `nimd play ${host} ${ports.hello} ${who} --protocol hello`],
    ["ttt", "Tic-tac-toe", `nimd play ${host} ${ports.ttt} ${who} --protocol ttt`],
    ["nim3", "Challenges", `nimd shell ${host} ${ports.nim3}`],
  ].filter(([way]) => ports[way]);
  return h("dl", null, ways.map(([way, game, text]) => [h("dt", null, `${game} · ${LISTENERS[way]}`), h("dd", null, command(text))]));
}
