import { get } from "./api.js";
import { byId, h, update } from "./dom.js";
import { count, duration } from "./format.js";

const typingPause = 150;

// Table shows one page of a list that the gateway searches and sorts. Its section has the name of the list.
// A column has a title and a cell function, and may have a class and a sort key. A row's fault gets a line below it.
export class Table {
  #query = { q: "", sort: "", offset: 0 };
  #asked = 0;
  #waiting = false;
  rows = [];

  constructor(name, { columns, fault, empty, loaded }) {
    Object.assign(this, { name, columns, fault, empty, loaded });
    this.heads = columns.map((column) => this.#head(column));
    this.body = h("tbody", "");
    this.note = h("p", "empty", "Loading…");
    this.range = h("span", "quiet");
    this.back = this.#turner("Previous", -1);
    this.on = this.#turner("Next", 1);
    this.pager = h("div", { class: "pager", hidden: "hidden" }, this.range, this.back, this.on);
    const table = h("table", { "aria-labelledby": `${name}-title` }, h("thead", "", h("tr", "", this.heads)), this.body);
    byId(name).append(h("div", "panel", h("div", "scroll", table), this.note, this.pager));

    let timer;
    byId(name).querySelector("input").addEventListener("input", (event) => {
      clearTimeout(timer);
      timer = setTimeout(() => this.#load({ q: event.target.value, offset: 0 }), typingPause);
    });
  }

  #head(column) {
    const head = h("th", { scope: "col", class: column.class }, column.sort ? h("button", "plain", column.title) : column.title);
    head.querySelector("button")?.addEventListener("click", () => {
      const [up, down] = [column.sort, `-${column.sort}`];
      const cycle = column.class === "number" ? [down, up, ""] : [up, down, ""];
      const sort = cycle[(cycle.indexOf(this.#query.sort) + 1) % cycle.length];
      for (const other of this.heads) other.removeAttribute("aria-sort");
      if (sort) head.setAttribute("aria-sort", sort === up ? "ascending" : "descending");
      this.#load({ sort, offset: 0 });
    });
    return head;
  }

  #turner(title, step) {
    const button = h("button", "", title);
    button.addEventListener("click", () => {
      if (button.getAttribute("aria-disabled") !== "true") this.#load({ offset: this.#query.offset + step * this.pageSize });
    });
    return button;
  }

  refresh() {
    if (!this.#waiting) this.#load({});
  }

  async #load(change) {
    const turn = ++this.#asked;
    this.#waiting = true;
    const page = await get(this.name, Object.assign(this.#query, change)).catch((error) => ({ error }));
    if (turn !== this.#asked) return;
    this.#waiting = false;
    if (page.error) {
      if (page.error.status === 401 || page.error.status === 403) this.rows = [];
      this.note.textContent = page.error.message;
      this.pager.hidden ||= !this.rows.length;
      this.draw();
      return;
    }
    const end = page.offset + page.rows.length;
    [this.rows, this.pageSize, this.#query.offset] = [page.rows, page.size, page.offset];
    this.note.textContent = page.total ? "Nothing matches the search." : this.empty;
    this.range.textContent = `${count(page.offset + 1)} to ${count(end)} of ${count(page.matched)}` +
      (page.age > 5 ? `, as of ${duration(page.age)} ago` : "");
    this.pager.hidden = page.matched <= page.size;
    this.back.setAttribute("aria-disabled", page.offset === 0);
    this.on.setAttribute("aria-disabled", end >= page.matched);
    this.loaded?.(page);
    this.draw();
  }

  draw() {
    this.note.hidden = this.rows.length > 0;
    const cells = (row) => this.columns.map((column) => h("td", { class: column.class, "data-label": column.title }, column.cell(row)));
    const fault = (text) => text && h("tr", "why", h("td", { class: "text bad", colspan: this.columns.length }, text));
    update(this.body, ...this.rows.flatMap((row) => [h("tr", "", cells(row)), fault(this.fault?.(row))]).filter(Boolean));
  }
}
