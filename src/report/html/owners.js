// Says whose a block is when it is tapped, or reached with the arrow keys.
const COLUMNS = 64;

// Each kind of map gives its count of cells, the cell under an event, and words for a cell.
function ofGrid(grid) {
  const cells = [...grid.querySelectorAll("i, b")];
  return {
    count: cells.length,
    at: (event) => cells.indexOf(event.target),
    inNextRow(from, step) {
      const { offsetLeft, offsetTop } = cells[from];
      let to = from;
      while (cells[to + step] && (cells[to].offsetTop === offsetTop || step * (offsetLeft - cells[to].offsetLeft) > 0)) {
        if (cells[to].offsetTop !== offsetTop && cells[to + step].offsetTop !== cells[to].offsetTop) break;
        to += step;
      }
      return to;
    },
    choose(position) {
      grid.querySelector(".chosen")?.classList.remove("chosen");
      cells[position].classList.add("chosen");
      return `${cells[position].textContent}: ${cells[position].closest("[title]").title}`;
    },
  };
}

function ofOverview(svg) {
  const [blocks, perCell] = [svg.dataset.blocks, svg.dataset.perCell].map(Number);
  const rectangles = [...svg.querySelectorAll("rect")];
  const cells = rectangles.flatMap((rectangle) => Array(rectangle.width.baseVal.value).fill(rectangle.classList[0]));
  const frame = document.createElementNS(svg.namespaceURI, "rect");
  return {
    count: cells.length,
    at(event) {
      const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
      return x < COLUMNS ? Math.floor(y) * COLUMNS + Math.floor(x) : -1;
    },
    inNextRow: (from, step) => from + step * COLUMNS,
    choose(position) {
      const place = { class: "chosen", x: position % COLUMNS, y: Math.floor(position / COLUMNS), width: 1, height: 0.92 };
      for (const [name, value] of Object.entries(place)) frame.setAttribute(name, value);
      svg.append(frame);
      const [first, last] = [position * perCell, Math.min((position + 1) * perCell, blocks) - 1];
      return first === last ? `${first}: ${cells[position]}` : `${first}–${last}: mostly ${cells[position]}`;
    },
  };
}

for (const element of document.querySelectorAll(".grid, svg")) {
  const line = Object.assign(document.createElement("p"), { className: "owner", ariaLive: "polite" });
  let map;
  let position = 0;
  const on = (name, wanted) => element.addEventListener(name, (event) => {
    map ??= element.matches("svg") ? ofOverview(element) : ofGrid(element);
    const next = wanted(event);
    if (next >= 0 && next < map.count) line.textContent = map.choose(position = next);
  });
  element.tabIndex = 0;
  element.after(line);
  on("focus", () => position);
  on("click", (event) => map.at(event));
  on("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 }[event.key];
    if (!step) return -1;
    event.preventDefault();
    return /Up|Down/.test(event.key) ? map.inNextRow(position, step) : position + step;
  });
}
