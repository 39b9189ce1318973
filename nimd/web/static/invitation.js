// Invitation links: making one, and opening one.

import { boardPicker, chosenTerms, lengthPicker, sidePicker } from "./choice.js";
import { $, h } from "./dom.js";
import { act, ask, form } from "./identity.js";
import { on, send } from "./link.js";
import { qr } from "./qr.js";
import { inGame, onLeaving, redraw, site, state, update } from "./state.js";
import { isOwnInvitation } from "./tabs.js";
import { button, countdown, heading, linkButton, message, quiet } from "./widgets.js";
import { terms } from "./words.js";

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
  const body = h("div.card.invitation",
    h("section.stack",
      heading("Invite a friend"),
      quiet("Whoever opens the link first is in the game with you."),
      h("div.pickers", boardPicker(change), lengthPicker(change)),
      sidePicker(change),
      offer ? sharing(offer) : h("div.pair", linkButton("Back", "#/"), button("Make a link", request, "primary"))),
    offer && h("figure", qr(address(offer)), h("figcaption", h("small", "Or let them scan this."))));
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
    h("label.field", "The link", h("input.link", { readonly: true, value: url, onfocus: ({ target }) => target.select() })),
    h("div.pair",
      button(copied === url ? "Copied" : "Copy the link", copy, "primary", { "data-key": "copy" }),
      navigator.share && button("Share", () => navigator.share({ url }).catch(() => {})),
      button("Cancel", cancel)),
    h("p.pending", `Waiting for your friend. The link is good for ${countdown(offer.due)}.`),
  ];
}

// After a reload, the controls show the invitation that is open.
on("offers", ({ offers }) => {
  const offer = offers.find(({ kind, mine }) => mine && kind === "invitation");
  if (!offer) return;
  const side = ["first", "second"][offer.seat] ?? "either";
  update({ choice: { ...state.choice, board: offer.board, best_of: offer.best_of, side } });
});

// The link that is being opened: its code, and what the server says of it.
let opening = null;

const lookUp = () => opening && send({ do: "invitation", code: opening.code });
// Its maker may well try the link in another tab, and should meet themselves there.
const accept = () => ask({ do: "accept", code: opening.code }, { orGuest: true, asGuest: isOwnInvitation(opening.code) });

export function joinView(code) {
  if (opening?.code !== code) {
    opening = { code };
    lookUp();
  }
  const { open, game, why } = opening;
  const offer = invitation(false);
  if (offer?.code === code) return message(`Waiting for ${offer.rival}`, `They have stepped away, or are finishing a game. ${terms(offer)} begins as soon as they are back.`);
  if (game) return message("This invitation has been used", null, linkButton("Watch the game", `#/game/${game}`, "primary"));
  if (why) return message("This invitation cannot be used", why);
  return message("You are invited to a game", null, open && form.asking === null && button("Join", accept, "primary"));
}

on("invitation", (found) => {
  if (found.open && opening && !("open" in opening) && !inGame()) accept();
  opening &&= { ...opening, ...found };
  redraw();
});

on("refused", ({ do: verb }) => verb === "accept" && lookUp());
for (const type of ["up", "offers"]) on(type, lookUp);
onLeaving(() => (opening = null));
