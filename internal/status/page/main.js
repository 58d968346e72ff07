import { get } from "./api.js";
import { catalogue } from "./catalogue.js";
import { byId, h, showFault, state, update } from "./dom.js";
import { refreshLists, showOverview } from "./overview.js";
import { wantTail } from "./tail.js";

const refreshPause = 2000;
const links = [...document.querySelectorAll("nav a")];
let view, timer, streamNames;

function offerStreams(names) {
  if (JSON.stringify(names) === streamNames) return;
  streamNames = JSON.stringify(names);
  for (const select of [byId("tail-stream"), byId("entry-stream")]) {
    const value = select.value;
    select.replaceChildren(...names.map((name) => h("option", { value: name }, name)));
    if (names.includes(value)) select.value = value;
  }
}

async function refresh() {
  clearTimeout(timer);
  if (document.hidden) return;
  if (view === "overview") refreshLists();
  const overview = await get("overview").catch((error) => ({ error }));
  const { error } = overview;
  showFault(byId("fault"), error ?? (overview.fault && { message: overview.fault }));
  document.querySelector("main").classList.toggle("stale", Boolean(error));
  if (error) {
    update(byId("health"), state("bad", error.status === 503 ? "Not ready" : error.status ? "No access" : "Out of reach"));
  } else {
    update(byId("health"), overview.fault ? state("bad", "Not ready") : state("good", "Ready"));
    byId("about").textContent = [overview.user, ...overview.listeners].filter(Boolean).join("  ·  ");
    offerStreams(overview.streams.map((s) => s.name));
    showOverview(overview);
  }
  clearTimeout(timer);
  timer = setTimeout(refresh, refreshPause);
}

async function navigate() {
  const current = links.find((link) => link.hash === location.hash) ?? links[0];
  view = current.hash.slice(1);
  document.title = `${current.textContent} · yangbridge`;
  for (const link of links) {
    byId(`view-${link.hash.slice(1)}`).hidden = link !== current;
    if (link === current) link.setAttribute("aria-current", "page");
    else link.removeAttribute("aria-current");
  }
  wantTail(view === "tail" && !document.hidden);
  await refresh();
  if (view === "catalogue") catalogue.refresh();
  if (view !== "overview") {
    const devices = await get("devices").catch(() => []);
    update(byId("devices"), ...devices.map((value) => h("option", { value })));
  }
}

addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", navigate);
navigate();
