// Every page works without this. It keeps counts fresh, filters long lists, and saves some typing.

const POLL_MS = 1500;

/**
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} kind
 * @param {ParentNode} within
 * @returns {T[]}
 */
function all(selector, kind, within = document) {
  return [...within.querySelectorAll(selector)].flatMap((each) => (each instanceof kind ? [each] : []));
}

/** @param {HTMLElement} part */
async function follow(part) {
  /** @type {{ reload: boolean, texts: Record<string, string>, bar: [number, number] | null } | null} */
  const news = document.hidden
    ? null
    : await fetch(part.dataset.live ?? "")
        .then((response) => response.json())
        .catch(() => null);
  for (const warning of all("[data-offline]", HTMLElement, part))
    warning.hidden = document.hidden || news !== null;
  if (news?.reload) return location.replace(location.pathname + location.search);
  for (const [id, text] of Object.entries(news?.texts ?? {})) {
    const shown = document.getElementById(id);
    // A screen reader would say the same words again.
    if (shown && shown.textContent !== text) shown.textContent = text;
  }
  for (const bar of news ? all("progress", HTMLProgressElement, part) : []) {
    if (news?.bar) [bar.max, bar.value] = [news.bar[1], news.bar[0]];
    else bar.removeAttribute("value");
  }
  return void setTimeout(follow, POLL_MS, part);
}

for (const part of all("[data-live]", HTMLElement)) setTimeout(follow, POLL_MS, part);

document.getElementById("errors")?.focus();

for (const filter of all(".filter", HTMLInputElement)) {
  const options = all(".option", HTMLElement, filter.parentElement ?? document);
  filter.hidden = false;
  filter.addEventListener("keydown", (event) => event.key === "Enter" && event.preventDefault());
  filter.addEventListener("input", () => {
    const sought = filter.value.trim().toLowerCase();
    for (const option of options) option.hidden = !option.textContent.toLowerCase().includes(sought);
  });
}

for (const builder of all("[data-builds]", HTMLElement)) {
  const field = document.getElementById(builder.dataset.builds ?? "");
  const [choice] = all("select", HTMLSelectElement, builder);
  builder.hidden = false;
  builder.querySelector("button")?.addEventListener("click", () => {
    if (!(field instanceof HTMLInputElement) || !choice.value) return;
    const typed = field.value.trim();
    // Otherwise the new part would bind to the last alternative alone.
    const before = /\bor\b/.test(typed) ? `(${typed})` : typed;
    field.value = before ? `${before} and ${choice.value}` : choice.value;
    field.focus();
  });
}

for (const button of all("[data-copies]", HTMLButtonElement)) {
  button.hidden = false;
  button.addEventListener("click", async () => {
    await navigator.clipboard.writeText(
      document.getElementById(button.dataset.copies ?? "")?.textContent ?? "",
    );
    button.textContent = "Copied";
  });
}

// The console refuses a large request unread, and all that was typed would go with it.
for (const input of all("[data-most]", HTMLInputElement)) {
  input.addEventListener("change", () => input.setCustomValidity(""));
  input.form?.addEventListener("submit", (event) => {
    const most = Number(input.dataset.most);
    if ((input.files?.[0]?.size ?? 0) < most) return;
    event.preventDefault();
    input.setCustomValidity(`Choose a file of under ${most / 1e6} MB`);
    input.reportValidity();
  });
}
