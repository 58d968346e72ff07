import { call, lines } from "./api.js";
import { byId, h, showFault, state, update } from "./dom.js";
import { count, plural, time } from "./format.js";

const maxRows = 500;
const retryPause = 3000;
const list = byId("tail-events");

// terms are those in force, and after is the last sequence that they have passed.
let terms = { stream: "NETCONF", device: "", filter: "" };
let after;
let shown = 0, skipped = 0;
let wanted = false, paused = false;
// running aborts the subscription that feeds the list, and opening one that has yet to be granted.
let running, opening, retry;

const setState = (tone, text) => update(byId("tail-state"), state(tone, text), h("span", "code quiet", terms.filter));

function eventRow(e) {
  const fields = e.fields.flatMap(([name, value]) => [h("span", "quiet", `${name}=`), h("span", "", value), "  "]);
  const row = h("details", "", h("summary", { class: "event", tabindex: "-1" },
    h("span", "code quiet", time(e.time, 3)), h("span", "code number quiet", count(e.sequence)), h("span", "name", e.device),
    h("span", "code", e.name), h("span", "code", e.untyped && h("span", "warn", "untyped "), fields)));
  row.addEventListener("toggle", () => row.append(h("pre", "", e.json)), { once: true });
  return row;
}

function add(rows) {
  list.prepend(...rows.reverse());
  while (list.childElementCount > maxRows) list.lastChild.remove();
  if (!list.contains(document.activeElement)) rove(list.querySelector("summary"));
  byId("tail-empty").hidden = list.childElementCount > 0;
  byId("tail-count").textContent = plural(shown, "event") + (skipped ? `, ${count(skipped)} skipped` : "") +
    (list.childElementCount === maxRows ? `; the newest ${maxRows} rows are kept` : "");
}

// rove makes one row the list's stop for the Tab key.
function rove(summary) {
  list.querySelector('[tabindex="0"]')?.setAttribute("tabindex", "-1");
  summary?.setAttribute("tabindex", "0");
}

function clear() {
  shown = skipped = 0;
  list.replaceChildren();
  add([]);
}

function stop() {
  clearTimeout(retry);
  running?.abort();
  opening?.abort();
  running = opening = undefined;
}

function tryAgain(why) {
  setState("bad", `${why} Trying again.`);
  retry = setTimeout(() => open(terms), retryPause);
}

// open subscribes. If new terms are refused, the tail goes on under the old ones.
async function open(next) {
  clearTimeout(retry);
  opening?.abort();
  const mine = (opening = new AbortController());
  const fresh = next !== terms;
  let response;
  try {
    const body = JSON.stringify({ ...next, after: fresh ? undefined : after });
    response = await call("tail", {}, { method: "POST", body, signal: mine.signal });
  } catch (error) {
    if (mine.signal.aborted) return;
    opening = undefined;
    const refused = error.status < 500 && error.status !== 429;
    if (fresh || refused) showError(error);
    if (fresh) settle();
    else if (refused) setState("bad", "Stopped");
    else tryAgain(error.message);
    return;
  }
  running?.abort();
  [running, opening, terms] = [mine, undefined, next];
  if (fresh) {
    showError();
    clear();
    setPaused(false);
  }
  await follow(response, mine.signal);
}

async function follow(response, signal) {
  let end = { notice: "The connection to the gateway is lost.", retry: true };
  try {
    for await (const messages of lines(response)) {
      if (signal.aborted) return;
      const rows = [];
      for (const m of messages) {
        after = m.event?.sequence ?? m.position ?? after;
        skipped += m.skipped ?? 0;
        if (m.id) setState("good", `Live, as subscription ${m.id}`);
        if (m.event) shown++;
        if (m.event || m.notice) rows.push(m.event ? eventRow(m.event) : h("p", "notice", m.notice));
        if (m.end) end = m;
      }
      add(rows);
    }
  } catch {
    // end says why.
  }
  if (signal.aborted) return;
  running = undefined;
  if (end.retry) tryAgain(end.notice);
  else setState("bad", "Stopped. Apply starts it again.");
}

function showError(error) {
  showFault(byId("tail-error"), error);
  byId("tail-filter").setAttribute("aria-invalid", error?.reason === "filter-unsupported");
}

function setPaused(value) {
  paused = value;
  byId("tail-pause").textContent = paused ? "Resume" : "Pause";
}

// settle has a subscription only while somebody looks at it.
function settle() {
  if (!wanted || paused) {
    stop();
    setState("quiet", "Paused");
  } else if (!running && !opening) {
    open(terms);
  }
}

export function wantTail(value) {
  wanted = value;
  settle();
}

// applyTail takes the terms in the form.
export function applyTail() {
  wanted = true;
  open({ stream: byId("tail-stream").value, device: byId("tail-device").value, filter: byId("tail-filter").value });
}

byId("tail-form").addEventListener("submit", (event) => {
  event.preventDefault();
  applyTail();
});
byId("tail-stream").addEventListener("change", applyTail);
byId("tail-device").addEventListener("change", applyTail);
byId("tail-clear").addEventListener("click", clear);
byId("tail-pause").addEventListener("click", () => {
  setPaused(!paused);
  settle();
});
list.addEventListener("focusin", (event) => rove(event.target.closest("summary")));
list.addEventListener("keydown", (event) => {
  const rows = [...list.querySelectorAll("summary")];
  const at = rows.indexOf(event.target);
  const next = rows[{ ArrowUp: at - 1, ArrowDown: at + 1, Home: 0, End: rows.length - 1 }[event.key]];
  if (next) {
    event.preventDefault();
    next.focus();
  }
});
