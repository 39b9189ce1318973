// The top of every view: the way home, the way back to your game, the sound and your name.

import { h } from "./dom.js";
import { hasKey, myName, prompt } from "./identity.js";
import { isMuted, toggleSound } from "./sound.js";
import { inGame, route, state } from "./state.js";
import { button, iconButton, linkButton, playerLink } from "./widgets.js";
import { yourTurn } from "./words.js";

export function header() {
  const { game } = state;
  const elsewhere = inGame() && route()[0] !== "play";
  return [
    h("a.brand", { href: "#/" }, h("img", { src: "static/icon.svg", alt: "" }), "nimd"),
    h("nav", { "aria-label": "You" },
      elsewhere && linkButton(yourTurn(game) ? "Your move" : "Your game", "#/play", "primary"),
      myName() ? playerLink(myName(), hasKey()) : button("Sign in", () => prompt(""), "plain"),
      iconButton(isMuted() ? "muted" : "sound", "Mute", toggleSound, { "aria-pressed": String(isMuted()) })),
  ];
}
