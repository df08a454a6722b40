const table = document.getElementById("inputs");
const filter = document.getElementById("filter");
const entries = [...table.tBodies];
const collator = new Intl.Collator("en", { numeric: true });
const cell = (entry, column) => entry.rows[0].cells[column].firstChild.textContent;
const FILTER = "#filter=";

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentNode.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const column = heading.cellIndex;
  const compare = (one, other) => sign * collator.compare(cell(one, column), cell(other, column));
  table.append(...[...entries].sort(compare));
}

// The verdict and the codes of an entry.
function terms(entry) {
  const codes = entry.querySelector("summary")?.textContent.split(", ") ?? [];
  return [cell(entry, 1), ...codes.filter((code) => code !== "details")];
}
const allTerms = new Set(entries.flatMap(terms));

// A word is a verdict or a code if it can be, and otherwise whole parts of a name.
function matcher(word) {
  if (allTerms.has(word)) return (entry) => terms(entry).includes(word);
  const literal = (text) => text.replace(/[\\^$.|?+()[\]{}]/g, "\\$&");
  const pattern = word.replace(/^\/|\/$/g, "").split("*").map(literal).join(".*");
  const inName = new RegExp(`(^|[/#._ ])${pattern}($|[/#._ ])`, "i");
  const asTerm = new RegExp(`^${pattern}$`);
  return (entry) => inName.test(cell(entry, 0)) || terms(entry).some((term) => asTerm.test(term));
}

function show() {
  const matchers = filter.value.toLowerCase().split(/\s+/).filter(Boolean).map(matcher);
  for (const entry of entries) entry.hidden = !matchers.every((matches) => matches(entry));
  const shown = entries.filter((entry) => !entry.hidden).length;
  document.querySelector("output").value = matchers.length ? `${shown} of ${entries.length}` : "";
}

// The address is the state, so that Back, a reload and a link all show the same.
function follow() {
  const hash = location.hash;
  const chosen = entries.find((entry) => `#${entry.id}` === hash);
  if (hash.startsWith(FILTER)) filter.value = new URLSearchParams(hash.slice(1)).get("filter");
  else if (!hash || chosen?.hidden) filter.value = "";
  show();
  chosen?.querySelector("details")?.setAttribute("open", "");
  chosen?.scrollIntoView();
}

for (const heading of table.tHead.rows[0].cells) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}
table.tHead.rows[0].cells[0].ariaSort = "ascending";
filter.hidden = false;
filter.addEventListener("input", () => {
  location.replace(FILTER + encodeURIComponent(filter.value));
  show();
});
addEventListener("hashchange", follow);
addEventListener("pageshow", follow);
follow();

// Paper cannot be unfolded. Beside one input, only the meanings of its own findings are printed.
let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...table.querySelectorAll("tbody:not([hidden]) details:not([open])")];
  for (const details of unfolded) details.open = true;
  const printed = table.querySelector("tbody:target") ?? table;
  for (const section of document.querySelectorAll("section")) {
    section.classList.toggle("unprinted", printed !== table && !printed.querySelector(`[href="#${section.id}"]`));
  }
});
addEventListener("afterprint", () => {
  for (const details of unfolded) details.open = false;
});
