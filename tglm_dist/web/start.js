// Loads the page only in a browser that can seal answers. This file keeps to older syntax: no ?. or ??.

import { notice, show } from "./screens/dom.js";
import { speak } from "./words.js";

async function capable() {
  try {
    // Any browser with both curves also has all else that the page uses.
    await crypto.subtle.generateKey("X25519", false, ["deriveBits"]);
    await crypto.subtle.generateKey("Ed25519", false, ["sign"]);
    return true;
  } catch (_error) {
    return false;
  }
}

async function start() {
  if (await capable()) {
    return import("./main.js");
  }
  await speak(navigator.language);
  return show(isSecureContext ? notice("oldBrowser", "oldBrowserText") : notice("insecure", "insecureText"));
}

start();
