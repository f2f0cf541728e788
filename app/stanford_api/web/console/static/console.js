// Conveniences only: every page works without this file.
"use strict";

function showLocalTimes(root) {
  const format = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
  for (const time of root.querySelectorAll("time")) {
    const local = format.format(new Date(time.dateTime));
    if ("local" in time.dataset) {
      time.title = time.textContent;
      time.textContent = local;
    } else {
      time.title = local;
    }
  }
}

function acceptDrops(zone) {
  const input = zone.querySelector("input");
  const limit = Number(zone.dataset.maxBytes);
  const maxFiles = Number(zone.dataset.maxFiles);
  const check = () => {
    const size = [...input.files].reduce((sum, file) => sum + file.size, 0);
    let fault = "";
    if (size > limit) fault = `That is too much: the limit is ${limit.toLocaleString("en")} bytes.`;
    if (input.files.length > maxFiles) fault = `Choose at most ${maxFiles} files at a time.`;
    input.setCustomValidity(fault);
    zone.classList.toggle("filled", input.files.length > 0 && !fault);
    if (fault) input.reportValidity();
  };
  input.addEventListener("change", check);
  // The whole page takes the drop: a near miss would otherwise open the file in its place.
  const onFiles = (type, react) =>
    document.addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      zone.classList.toggle("over", type === "dragover");
      if (react) react(event);
    });
  onFiles("dragover");
  onFiles("dragleave");
  onFiles("drop", (event) => {
    input.files = event.dataTransfer.files;
    check();
  });
}

function offerCopy(button) {
  const source = document.getElementById(button.dataset.copy);
  button.hidden = false;
  button.addEventListener("click", async () => {
    getSelection().selectAllChildren(source);
    let isCopied = true;
    try {
      await navigator.clipboard.writeText(source.textContent);
    } catch (_) {
      // There is no clipboard API over plain HTTP, as on a cab's network.
      isCopied = document.execCommand("copy");
    }
    button.textContent = isCopied ? "Copied" : "Selected: now copy it";
  });
}

function keepFresh() {
  const shown = document.querySelector("[data-refresh]");
  if (shown) setTimeout(refresh, shown.dataset.seconds * 1000, shown);
}

async function refresh(shown) {
  const isInUse = () => shown.contains(document.activeElement) || shown.querySelector("[open]");
  try {
    if (!document.hidden && !isInUse()) {
      const reply = await fetch(shown.dataset.refresh);
      // Signed out: old figures must not pass for new ones.
      if (reply.redirected) return location.assign(reply.url);
      shown.classList.toggle("stale", !reply.ok);
      const html = await reply.text();
      const fresh = new DOMParser().parseFromString(html, "text/html").getElementById(shown.id);
      if (fresh && fresh.textContent !== shown.textContent && !isInUse()) {
        shown.replaceWith(fresh);
        showLocalTimes(fresh);
      }
    }
  } catch (_) {
    shown.classList.add("stale");
  }
  keepFresh();
}

document.addEventListener("submit", (event) => {
  if (event.target.method === "post") event.target.classList.add("busy");
});
document.addEventListener(
  "toggle",
  ({ target }) => {
    if (!target.matches(".sure[open]")) return;
    target.querySelector("form").scrollIntoView({ block: "nearest" });
  },
  true,
);
window.addEventListener("pageshow", () => {
  for (const form of document.querySelectorAll(".busy")) form.classList.remove("busy");
});
showLocalTimes(document);
document.querySelectorAll(".drop").forEach(acceptDrops);
document.querySelectorAll("[data-copy]").forEach(offerCopy);
keepFresh();
// "Yesterday" is the reader's own, also where that is not UTC's.
const consoleRoot = new URL("..", document.currentScript.src).pathname.slice(0, -1);
document.cookie = `stanford_offset=${-new Date().getTimezoneOffset()}; path=${consoleRoot}; SameSite=Lax`;
