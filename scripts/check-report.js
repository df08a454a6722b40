// Runs inside the report that check-report makes, and leaves "passed" or what is wrong as its title.
const shown = () => [...document.querySelectorAll("tbody:not([hidden])")].map((body) => body.id.split("/")[1]);
const entry = (student) => document.getElementById(`input:class/${student}/out.img`);
const search = document.getElementById("filter");
const settle = () => new Promise((resolve) => setTimeout(resolve, 200));

function expect(what, found, wanted) {
  if (String(found) !== String(wanted)) throw new Error(`${what} is ${found}, expected ${wanted}`);
}

async function type(text) {
  search.value = text;
  search.dispatchEvent(new Event("input"));
  await settle();
}

async function go(act) {
  const arrived = new Promise((resolve) => addEventListener("hashchange", resolve, { once: true }));
  act();
  await arrived;
}

async function checkTable() {
  expect("the second row", shown()[1], "student2");
  document.querySelector("th").click();
  expect("the first row when sorted", shown()[0], "student24");
  document.querySelector("th").click();
  for (const [text, students] of [["student1", "student1"], ["input-missing", "student7"], ["miss", ""], ["student1* differs", "student12,student19"]]) {
    await type(text);
    expect(`the list for ${text}`, shown(), students);
  }
  await go(() => document.querySelector(".totals .differs").click());
  expect("the list for a total", [search.value, shown()], "differs,student2,student12,student19");
  await go(() => history.back());
  expect("the list after Back", [search.value, shown()], "student1* differs,student12,student19");
  await go(() => entry("student3").querySelector("a").click());
  expect("a linked row", [entry("student3").hidden, entry("student3").querySelector("details").open], "false,true");
}

function checkMaps() {
  for (const details of document.querySelectorAll("details")) details.open = true;
  const owner = (student) => entry(student).querySelector(".owner").textContent;
  const grid = entry("student4").querySelector(".grid");
  const press = (map, key) => map.dispatchEvent(new KeyboardEvent("keydown", { key }));
  grid.querySelectorAll("i")[27].click();
  expect("a tapped block", owner("student4"), "27: entries of /home (inode 13)");
  press(grid, "ArrowRight");
  expect("the next block", [grid.tabIndex, owner("student4")], "0,28: data of /etc/hostname (inode 14)");
  const { offsetLeft, offsetTop } = grid.querySelector(".chosen");
  press(grid, "ArrowDown");
  const below = grid.querySelector(".chosen");
  expect("the block below", [below.offsetLeft, below.offsetTop > offsetTop], [offsetLeft, true]);

  expect("the last mark", [...entry("student5").querySelectorAll(".grid .fault")].at(-1).textContent.split("–")[1], 1023);
  const large = entry("student6").querySelector("svg");
  expect("the scale", [...large.querySelectorAll("text")].slice(0, 2).map((label) => label.textContent), "0,8192");
  expect("the marks past the first", large.querySelector("path").getBBox().width, 63);
  press(large, "ArrowDown");
  expect("a cell of a large map", owner("student6"), "4096–4159: mostly unreferenced");
  for (const verdict of document.querySelectorAll("td.damaged")) {
    expect("the maps of a damaged row", verdict.closest("tbody").querySelectorAll(".grid, svg").length, 1);
  }
}

try {
  await checkTable();
  checkMaps();
  document.title = "passed";
} catch (error) {
  document.title = error.message;
}
