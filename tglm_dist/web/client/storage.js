// All that the page stores. A browser that refuses storage gets the same for as long as the page is open.

class Shelf {
  #kind;
  /** What the browser would not take. @type {Map<string, string>} */
  #memory = new Map();

  /** @param {"localStorage" | "sessionStorage"} kind */
  constructor(kind) {
    this.#kind = kind;
  }

  /** @template T @param {(storage: Storage) => T} use */
  #tried(use) {
    try {
      return use(window[this.#kind]);
    } catch {
      return null;
    }
  }

  /** @param {string} name */
  get(name) {
    const text = this.#memory.get(name);
    return text ? JSON.parse(text) : this.#tried((all) => JSON.parse(all.getItem(`tglm/${name}`) ?? ""));
  }

  /** Whether it will outlast a reload. @param {string} name */
  lasts(name) {
    return !this.#memory.has(name);
  }

  /** Gives what `lasts` would. @param {string} name @param {unknown} value */
  set(name, value) {
    const text = JSON.stringify(value);
    const stored = this.#tried((all) => all.setItem(`tglm/${name}`, text)) !== null;
    if (stored) this.#memory.delete(name);
    else this.#memory.set(name, text);
    return stored;
  }

  /** @param {string} name */
  remove(name) {
    this.#memory.delete(name);
    this.#tried((all) => all.removeItem(`tglm/${name}`));
  }

  /** @param {(name: string) => boolean} chosen */
  clear(chosen = () => true) {
    const stored = this.#tried(Object.keys)?.flatMap((key) => key.match(/^tglm\/(.*)/)?.[1] ?? []) ?? [];
    for (const name of [...stored, ...this.#memory.keys()].filter(chosen)) this.remove(name);
  }
}

/** Until the tab closes: the link, the language, and answers not yet sent. */
export const tab = new Shelf("sessionStorage");

/** Until it is forgotten: the ledger, and a panel member's key. */
export const device = new Shelf("localStorage");

/** @type {Promise<unknown>} */
let queue = Promise.resolve();

/**
 * One tab at a time. Where the browser has no locks, as in Lockdown Mode, it is one call of this tab at a time,
 * and the cluster still takes only one report.
 * @template T @param {() => Promise<T>} work @returns {Promise<T>}
 */
export async function locked(work) {
  const allowed = await (async () => navigator.locks.query())().catch(() => null);
  if (allowed) return navigator.locks.request("tglm", work);
  const done = queue.then(work);
  queue = done.catch(() => {});
  return done;
}

/**
 * Hears the page's other tabs, and gives the way to tell them. A hardened browser may refuse a channel or
 * storage, so a message goes by both, and may come twice.
 * @param {(message: unknown) => void} hear @returns {(message: string) => void}
 */
export function otherTabs(hear) {
  addEventListener("storage", ({ key, newValue }) => {
    if (key === "tglm/message" && newValue) hear(JSON.parse(newValue));
  });
  /** @type {BroadcastChannel | undefined} */
  let channel;
  try {
    channel = new BroadcastChannel("tglm");
    channel.onmessage = ({ data }) => hear(data);
  } catch {}
  return (message) => {
    device.set("message", message);
    device.remove("message");
    try {
      channel?.postMessage(message);
    } catch {}
  };
}
