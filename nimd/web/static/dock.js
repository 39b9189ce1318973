// The notices that stay in sight on every view: offers, what you are waiting for, and trouble.

import { challenge, playComputer } from "./choice.js";
import { h, speak } from "./dom.js";
import { entrySlip } from "./entries.js";
import { act, isSettled, resume } from "./identity.js";
import { connect, on } from "./link.js";
import { callAttention } from "./sound.js";
import { dueIn, route, state, update } from "./state.js";
import { busySession } from "./tabs.js";
import { button, countdown, iconButton, linkButton, name, secondsUntil, slip } from "./widgets.js";
import { length, terms, yourTurn } from "./words.js";

const BOT_OFFER_MS = 5000;

let waitingSince = null;

const withdraw = () => act({ do: "withdraw" });

export function dock() {
  const { trouble, stopping, notice, news, me, offers } = state;
  if (trouble) return troubleSlip(trouble);
  return [
    stopping && stopSlip(stopping),
    notice && secondsUntil(notice.due) > 0 && remark("notice", notice.kind, notice.text),
    news && remark("news", "news", news),
    (!me || (me.guest && !state.game)) && otherTabSlip(),
    offers.map(offerSlip),
    me?.waiting && queueSlips(me),
    entrySlip(withdraw),
  ];
}

const remark = (key, kind, text) => slip(key, kind, text, null, iconButton("close", "Dismiss", () => update({ [key]: null })));

function troubleSlip({ text, final }) {
  const way = { replaced: "Play here", kicked: "Stay and watch" }[final];
  return slip("trouble", "alarm", text, null, way && button(way, connect));
}

/** Not while watching, since a player opens the spectators' link and the projector on purpose. */
function otherTabSlip() {
  const session = isSettled() && !["game", "projector"].includes(route()[0]) && busySession();
  if (!session || session.token === state.me?.token) return null;
  return slip("tab", "offer", "You are playing in another tab", null, button("Play here", () => resume(session), "primary"));
}

function stopSlip({ due }) {
  const time = due ? `This game has ${countdown(due)} to finish. ` : "";
  const detail = h("span", { "aria-live": "off" }, `${time}If it is cut short, nobody loses.`);
  return slip("stop", "alarm", "The server is stopping.", detail);
}

function offerSlip(offer) {
  const { code, kind, mine, rival, seat } = offer;
  const side = ["you start", "they start"][seat] ?? "a coin decides who starts";
  const detail = `${terms(offer)} · ${side} · ${countdown(offer.due)}`;
  if (kind === "invitation") {
    if (mine && rival && state.game && !state.game.ended) {
      return slip(code, "offer", [name(rival), " has accepted your invitation"], null, button("Resign and play", () => act({ do: "resign" }), "primary"));
    }
    // On a phone it would cover the board.
    if (route()[0] === (mine ? "invite" : "join") || (route()[0] === "play" && !state.game?.ended)) return null;
    const title = mine ? "Your invitation is open" : ["Waiting for ", name(rival)];
    return slip(code, "waiting", title, detail, mine && linkButton("Show the link", "#/invite"), button("Cancel", withdraw));
  }
  if (mine || offer.agreed) return slip(code, "waiting", ["Waiting for ", name(rival), !offer.agreed && " to accept"], detail, button("Withdraw", withdraw));
  return slip(code, "offer", [name(rival), proposal(offer)], detail,
    button("Decline", () => act({ do: "decline", code })),
    button("Accept", () => act({ do: "accept", code }), "primary"));
}

const proposal = ({ kind }) => (kind === "rematch" ? " offers a rematch" : " challenges you");

/** For the tab's title, which is all that shows of a page that is muted and in the background. */
export function summons() {
  const offer = state.offers.find(({ mine, agreed }) => !mine && !agreed);
  return offer ? offer.rival + proposal(offer) : state.game && yourTurn(state.game) && route()[0] !== "play" && "Your move";
}

function queueSlips({ waiting }) {
  const near = (state.lobby?.waiting ?? []).filter(({ board, best_of }) => board === waiting.board && best_of !== waiting.best_of);
  const settle = ({ name: rival, board, best_of }) =>
    slip(`near ${best_of} ${rival}`, "offer", [name(rival), " is waiting too"], terms({ board, best_of }, true),
      button(`Play ${length(best_of).toLowerCase()}`, () => challenge(rival, { board, best_of }), "primary"));
  const alone = !near.length && !secondsUntil(waitingSince + BOT_OFFER_MS);
  return [
    near.map(settle),
    slip("queue", "waiting", alone ? "Nobody has come yet" : "Waiting for an opponent", `You are in the queue for ${terms(waiting)}`,
      alone && button("Play a bot instead", () => playComputer("first", waiting), "primary"),
      button("Stop waiting", withdraw)),
  ];
}

on("offers", ({ offers }) => {
  const fresh = offers.find(({ code, mine, agreed }) => !mine && !agreed && !state.offers.some((old) => old.code === code));
  if (fresh) {
    callAttention("arrival");
    speak(`${fresh.rival}${proposal(fresh)}: ${terms(fresh)}.`);
  }
  update({ offers: offers.map((offer) => ({ ...offer, due: dueIn(offer.seconds_left) })) });
});

on("you", ({ waiting }) => {
  if (waiting && !waitingSince) speak("Waiting for an opponent.");
  waitingSince = waiting && (waitingSince ?? performance.now());
});
on("notice", ({ text }) => update({ news: text }));
on("stopping", ({ seconds_left }) => update({ stopping: { due: dueIn(seconds_left) } }));
