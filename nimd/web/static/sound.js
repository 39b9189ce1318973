// Chimes, made on the spot, for what happens while the visitor is looking elsewhere.

import { thisBrowser } from "./memory.js";
import { redraw } from "./state.js";

const TUNES = { turn: [660], arrival: [523, 784], win: [523, 659, 784, 1047] };
const NOTE_SECONDS = 0.11;
// Somebody who offers and withdraws over and over must not be able to ring a bell.
const QUIET_MS = { arrival: 5000 };

const lastPlayed = {};
let audio;

export const isMuted = () => thisBrowser("muted") ?? false;

export function toggleSound() {
  thisBrowser("muted", !isMuted());
  play("turn");
  redraw();
}

export function callAttention(tune) {
  if (document.hidden || !document.hasFocus()) play(tune);
}

export function play(tune) {
  if (isMuted() || performance.now() - lastPlayed[tune] < QUIET_MS[tune]) return;
  lastPlayed[tune] = performance.now();
  wake();
  // Notes given to a context that is not allowed to run would all sound at the next click.
  if (audio?.state !== "running") return;
  TUNES[tune].forEach((frequency, index) => {
    const start = audio.currentTime + index * NOTE_SECONDS;
    const [note, volume] = [audio.createOscillator(), audio.createGain()];
    note.frequency.value = frequency;
    volume.gain.setValueAtTime(0.18, start);
    volume.gain.exponentialRampToValueAtTime(0.001, start + 0.4);
    note.connect(volume).connect(audio.destination);
    note.start(start);
    note.stop(start + 0.4);
  });
}

/** A browser lets a page make sounds only once it has been touched. */
function wake() {
  if (!window.AudioContext || isMuted()) return;
  audio ??= new AudioContext();
  audio.resume();
}

for (const gesture of ["click", "keydown"]) addEventListener(gesture, wake, true);
