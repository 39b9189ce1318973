// Which of the server's feeds this page follows: the lobby, one game, or none.

import { on, send } from "./link.js";
import { update } from "./state.js";

export const LOBBY = { do: "lobby" };
export const NO_FEED = { do: "unwatch" };

let following;

export function followFeed(feed = LOBBY) {
  if (JSON.stringify(feed) === JSON.stringify(following) || !send(feed)) return;
  following = feed;
  if (feed !== LOBBY) update({ lobby: null });
}

on("up", () => (following = LOBBY));
on("lobby", (lobby) => following === LOBBY && update({ lobby }));
