import { get } from "./api.js";
import { byId, h, showFault } from "./dom.js";
import { count } from "./format.js";
import { Table } from "./table.js";
import { applyTail } from "./tail.js";

const copiedTime = 1500;
let chosen;
let asked = 0;

function offeredBy({ devices, further }) {
  if (!devices) return h("span", "quiet", "any device");
  return [devices.join(", "), further && h("span", "quiet", ` and ${count(further)} more`)];
}

export const catalogue = new Table("catalogue", {
  empty: "No device has supplied a module with notifications yet.",
  columns: [
    {
      title: "gNMI path", class: "text",
      cell: (n) => [
        h("button", { class: "plain", "data-path": n.path, "aria-current": n.path === chosen?.path && "true" }, n.path),
        h("p", "quiet", n.summary),
      ],
    },
    { title: "Offered by", cell: offeredBy },
  ],
  loaded: (page) => chosen || !page.rows.length || choose(page.rows[0]),
});

function choose(row) {
  chosen = row;
  byId("entry").hidden = false;
  byId("entry-title").textContent = row.name;
  byId("entry-stream").value = row.stream;
  loadEntry();
}

async function loadEntry() {
  const turn = ++asked;
  const query = { path: chosen.path, device: byId("entry-device").value, stream: byId("entry-stream").value };
  const entry = await get("notification", query).catch((error) => ({ error }));
  if (turn !== asked) return;
  showFault(byId("entry-error"), entry.error);
  byId("entry-snippets").hidden = Boolean(entry.error);
  for (const part of ["description", "leaves", "path", "gnmic", "telegraf", "note"]) byId(`entry-${part}`).textContent = entry[part] ?? "";
}

// copy leaves the text selected if it cannot be copied. The clipboard API needs TLS or loopback.
async function copy(button) {
  const source = byId(button.dataset.copy);
  let done = true;
  try {
    await navigator.clipboard.writeText(source.textContent);
  } catch {
    getSelection().selectAllChildren(source);
    done = document.execCommand("copy");
  }
  byId("entry-copied").textContent = button.textContent = done ? "Copied" : "Selected";
  setTimeout(() => {
    button.textContent = "Copy";
    byId("entry-copied").textContent = "";
  }, copiedTime);
}

catalogue.body.addEventListener("click", (event) => {
  const path = event.target.closest("tr")?.querySelector("button").dataset.path;
  if (!path) return;
  choose(catalogue.rows.find((row) => row.path === path));
  catalogue.draw();
  byId("entry-title").focus();
});
byId("entry").addEventListener("keydown", (event) => {
  if (event.key === "Escape") catalogue.body.querySelector("[aria-current]")?.focus();
});
byId("entry-device").addEventListener("input", loadEntry);
byId("entry-stream").addEventListener("change", loadEntry);
for (const button of document.querySelectorAll("[data-copy]")) button.addEventListener("click", () => copy(button));
byId("entry-tail").addEventListener("click", () => {
  byId("tail-stream").value = byId("entry-stream").value;
  byId("tail-device").value = byId("entry-device").value;
  byId("tail-filter").value = chosen.path;
  applyTail();
  addEventListener("hashchange", () => byId("tail-filter").focus(), { once: true });
  location.hash = "tail";
});
