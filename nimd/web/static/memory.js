// Storage that a browser may refuse, in which case things last only as long as the page.

function memory(kind) {
  const fallback = new Map();
  return (key, value) => {
    try {
      if (value === undefined) return JSON.parse(window[kind].getItem(`nimd.${key}`));
      if (value === null) window[kind].removeItem(`nimd.${key}`);
      else window[kind].setItem(`nimd.${key}`, JSON.stringify(value));
    } catch {
      if (value === undefined) return fallback.get(key) ?? null;
      fallback.set(key, value);
    }
    return value;
  };
}

/** thisTab(key) reads, thisTab(key, value) writes, and thisTab(key, null) forgets. */
export const thisTab = memory("sessionStorage");
export const thisBrowser = memory("localStorage");
