const table = document.getElementById("inputs");
const filter = document.getElementById("filter");
const entries = [...table.tBodies];
const collator = new Intl.Collator("en", { numeric: true });
const cell = (entry, column) => entry.rows[0].cells[column].textContent;

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const column = heading.cellIndex;
  const compare = (one, other) => sign * collator.compare(cell(one, column), cell(other, column));
  table.append(...[...entries].sort(compare));
}

function show() {
  const words = filter.value.toLowerCase().split(/\s+/);
  for (const entry of entries) {
    const codes = entry.querySelector("summary")?.textContent ?? "";
    const text = [cell(entry, 0), cell(entry, 1), codes].join(" ").toLowerCase();
    entry.hidden = !words.every((word) => text.includes(word));
  }
  const shown = entries.filter((entry) => !entry.hidden).length;
  document.querySelector("output").value = filter.value ? `${shown} of ${entries.length}` : "";
}

for (const heading of table.tHead.rows[0].cells) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}
table.tHead.rows[0].cells[0].ariaSort = "ascending";
filter.hidden = false;
filter.addEventListener("input", show);
