// The page is drawn whole from `state` whenever that changes. A view is a function that returns
// {title, body}; this file finds the one that the address asks for.

import { forgetUnused } from "./api.js";
import { botsView } from "./bots.js";
import { dock, summons } from "./dock.js";
import { $, patch } from "./dom.js";
import { header } from "./header.js";
import { homeView } from "./home.js";
import { useKey } from "./identity.js";
import { inviteView, joinView } from "./invitation.js";
import { connect, followFeed } from "./link.js";
import { drawNameDialog } from "./naming.js";
import { playView } from "./play.js";
import { playerView } from "./player.js";
import { projectorView } from "./projector.js";
import { noticeNavigation, onLeaving, redraw, route, setPainter, state, update } from "./state.js";
import { tournamentsView, tournamentView } from "./tournament.js";
import { gameView } from "./watch.js";
import { message } from "./widgets.js";

const VIEWS = { botsView, gameView, inviteView, joinView, playView, playerView, projectorView, tournamentView, tournamentsView };
const NUMBERED = ["game", "tournament"];

// A list gets this long to load, so that Back can return to a place in it.
const RETURN_MS = 3000;

let arriving = false;
// How far each entry of the history was scrolled.
const places = new Map();
let entry;
let returnBy = 0;

function paint() {
  // Boards need this. Without it, the message in index.html stays up.
  if (!CSS.supports("container-type: size")) return;
  takeKey();
  noticeNavigation();
  if (!history.state) history.replaceState(Math.random(), "");
  entry = history.state;
  const [name, subject] = route();
  const misnumbered = NUMBERED.includes(name) && !/^\d+$/.test(subject);
  const { title, body, feed, keys, focus } = misnumbered ? message(`There is no such ${name}.`) : (VIEWS[`${name}View`] ?? homeView)(subject);
  document.title = [summons() || title, "nimd"].filter(Boolean).join(" · ");
  document.body.className = name === "projector" ? "projecting" : "";
  document.onkeydown = keys ?? null;
  patch($("header"), header());
  patch($("main"), body);
  patch($("#dock"), dock());
  drawNameDialog();
  followFeed(feed);
  forgetUnused();
  if (performance.now() < returnBy) scrollTo(0, places.get(entry));
  if (scrollY + 1 > places.get(entry)) returnBy = 0;
  const adrift = document.activeElement.matches("body, h1");
  const target = adrift && ((focus && $(focus)) || (arriving && $("h1")));
  if (target) target.focus({ preventScroll: true, focusVisible: state.byKeyboard });
  arriving &&= !$("h1");
}

/** A key comes in the fragment, which reaches no server's log, and leaves the address bar at once. */
function takeKey() {
  const [, key] = location.hash.match(/^#\/?key[/=](.*)/i) ?? [];
  if (key === undefined) return;
  history.replaceState(null, "", "#/");
  useKey(key);
}

onLeaving(() => {
  arriving = true;
  places.set(entry, scrollY);
  returnBy = places.has(history.state) ? performance.now() + RETURN_MS : 0;
  scrollTo(0, 0);
  update({ notice: null, pointing: null });
});
for (const event of ["hashchange", "resize"]) addEventListener(event, redraw);
for (const event of ["keydown", "pointerdown"]) addEventListener(event, () => (state.byKeyboard = event === "keydown"), true);
history.scrollRestoration = "manual";
setPainter(paint);
connect();
redraw();
