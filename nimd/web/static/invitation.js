// Invitation links: making one, and opening one.

import { boardPicker, chosenTerms, lengthPicker, sidePicker } from "./choice.js";
import { $, h } from "./dom.js";
import { act, ask, form } from "./identity.js";
import { on } from "./link.js";
import { qr } from "./qr.js";
import { onLeaving, redraw, site, state, update } from "./state.js";
import { isOwnInvitation } from "./tabs.js";
import { button, countdown, heading, linkButton, message, quiet } from "./widgets.js";
import { over, terms } from "./words.js";

const invitation = (mine) => state.offers.find((offer) => offer.kind === "invitation" && offer.mine === mine);
const request = () => ask({ do: "invite", ...chosenTerms(), side: state.choice.side }, { orGuest: true });

let copied = null;

export function invite() {
  request();
  location.hash = "#/invite";
}

export function inviteView() {
  const offer = invitation(true);
  const change = offer && request;
  const body = h("div.card.invitation", null,
    h("section.stack", null,
      heading("Invite a friend"),
      quiet("Whoever opens the link first is in the game with you."),
      h("div.pickers", null, boardPicker(change), lengthPicker(change)),
      sidePicker(change),
      offer ? sharing(offer) : h("div.pair", null, linkButton("Back", "#/"), button("Make a link", request, "primary"))),
    offer && h("figure", null, qr(address(offer)), h("figcaption", null, h("small", null, "Or let them scan this."))));
  return { title: "Invite a friend", body };
}

const address = ({ code }) => `${site()}#/join/${code}`;

function sharing(offer) {
  const url = address(offer);
  const copy = () => {
    $("input.link").select();
    // The newer clipboard is not offered over plain HTTP, which is what a classroom has.
    if (document.execCommand("copy")) copied = url;
    redraw();
  };
  const cancel = () => {
    act({ do: "withdraw" });
    location.hash = "#/";
  };
  return [
    h("label.field", null, "The link", h("input.link", { readonly: true, value: url, onfocus: ({ target }) => target.select() })),
    h("div.pair", null,
      button(copied === url ? "Copied" : "Copy the link", copy, "primary", { "data-key": "copy" }),
      navigator.share && button("Share", () => navigator.share({ url }).catch(() => {})),
      button("Cancel", cancel)),
    h("p.pending", null, `Waiting for your friend. The link is good for ${countdown(offer.due)}.`),
  ];
}

// After a reload, the controls show the invitation that is open.
on("offers", ({ offers }) => {
  const offer = offers.find(({ kind, mine }) => mine && kind === "invitation");
  if (!offer) return;
  const side = ["first", "second"][offer.seat] ?? "either";
  update({ choice: { ...state.choice, board: offer.board, best_of: offer.best_of, side } });
});

// The link that is being opened: its code, and why it was refused if it was.
let opening = null;

export function joinView(code) {
  // Its maker may well try the link in another tab, and should meet themselves there.
  const accept = () => ask({ do: "accept", code }, { orGuest: true, asGuest: isOwnInvitation(code) });
  if (opening?.code !== code && !(state.game && !over(state.game))) {
    opening = { code };
    accept();
  }
  if (opening?.why) return message("This invitation cannot be used", opening.why);
  const offer = invitation(false);
  if (!offer) return message("You are invited to a game", null, form.asking === null && button("Join", accept, "primary"));
  return message(`Waiting for ${offer.rival}`, `They have stepped away from the page. ${terms(offer)} begins as soon as they are back.`);
}

on("refused", ({ do: verb, kind, why }) => {
  // One who opens the link again, after closing its tab, is back in the game and needs no warning.
  if (verb !== "accept" || !(opening || kind === "NotNow")) return;
  if (opening) opening.why = why;
  update({ notice: null });
});

onLeaving(() => (opening = null));
