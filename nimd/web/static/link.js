// The WebSocket, which mends itself, and takes up its session again when it has.

const REPLACED = 4000;
// The server speaks every ten seconds.
const SILENCE_MS = 25_000;
const MAX_RETRY_MS = 3000;

export class Link {
  #socket;
  #silence;
  #failures = 0;

  /** `hear` gets each message, and {type: "up"} and {type: "down", why} as the link changes. */
  constructor(hear) {
    this.hear = hear;
    this.#open();
  }

  get up() {
    return this.#socket.readyState === WebSocket.OPEN;
  }

  send(message) {
    if (this.up) this.#socket.send(JSON.stringify(message));
    return this.up;
  }

  #open() {
    const address = new URL("live", location.href.split("#")[0]);
    address.protocol = address.protocol.replace("http", "ws");
    this.#socket = new WebSocket(address);
    this.#socket.onopen = () => {
      this.#failures = 0;
      this.hear({ type: "up" });
    };
    this.#socket.onmessage = (event) => {
      this.#listen();
      this.hear(JSON.parse(event.data));
    };
    this.#socket.onclose = (event) => this.#lost(event);
    this.#listen();
  }

  #listen() {
    clearTimeout(this.#silence);
    this.#silence = setTimeout(() => this.#lost({}), SILENCE_MS);
  }

  #lost({ code, reason }) {
    clearTimeout(this.#silence);
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    const final = code === REPLACED;
    const why = `${reason || "The connection is lost."} ${final ? "Reload to play here." : "Trying again…"}`;
    this.hear({ type: "down", why });
    if (!final) setTimeout(() => this.#open(), Math.min(250 * 2 ** this.#failures++, MAX_RETRY_MS));
  }
}

/** Storage that a browser may refuse, in which case nothing is remembered. */
function memory(kind) {
  return (key, value) => {
    try {
      if (value === undefined) return window[kind].getItem(`nimd ${key}`);
      window[kind].setItem(`nimd ${key}`, value);
    } catch {}
    return null;
  };
}

export const thisTab = memory("sessionStorage");
export const thisBrowser = memory("localStorage");
