// Loads the page only in a browser that can seal answers. This file keeps to older syntax: no ?. or ??.

import { notice, show } from "./screens/dom.js";
import { speak } from "./words.js";

/** The newest things that the page uses: Chrome 110, Firefox 121 and Safari 16 have them. */
const capable = () =>
  window.crypto &&
  crypto.subtle &&
  "toReversed" in Array.prototype &&
  "timeout" in AbortSignal &&
  CSS.supports("selector(:has(a))");

async function start() {
  if (capable()) {
    return import("./main.js");
  }
  await speak(navigator.language);
  return show(isSecureContext ? notice("oldBrowser", "oldBrowserText") : notice("insecure", "insecureText"));
}

start();
