import { App } from "./app.js";
import { takeAddress } from "./client/address.js";
import { Session } from "./client/session.js";
import { tab } from "./client/storage.js";
import { byId, h, notice, show } from "./screens/dom.js";
import { trouble } from "./screens/trouble.js";
import { speak } from "./words.js";

// Another link opened in this tab, or a page kept from before the device was forgotten, starts afresh.
addEventListener("hashchange", () => location.reload());
addEventListener("pageshow", (event) => event.persisted && location.reload());

const address = takeAddress();
// Until the terms give the study's language, it is the browser's.
await speak(tab.get("language") ?? navigator.language);
try {
  const previewing = address.token === "preview";
  if (previewing) byId("header").before(h("aside", { id: "preview" }));
  if (history.state === "forgotten") show(notice("forgotten", "forgottenText"));
  else
    new App(previewing ? new (await import("./client/preview.js")).Preview() : new Session(address)).start();
} catch (error) {
  show(trouble(error));
}
