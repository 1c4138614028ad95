"use strict";
const PAPER = 760; // The width of a printed page, in pixels of a table on the screen.
const unpacked = new Map();

function viewsOf(part) {
  if (!unpacked.has(part)) {
    const text = part.querySelector("template").content.textContent;
    const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    unpacked.set(part, new Response(stream).json());
  }
  return unpacked.get(part);
}

// A part that lacks the chosen label, such as a total, shows its default.
function choices(part) {
  return Array.from(part.querySelectorAll("[data-switch]"), (own) => {
    const select = "shared" in own.dataset
      ? document.querySelector("nav").querySelector(`[name="${own.dataset.switch}"]`)
      : own.querySelector("select");
    const place = select ? JSON.parse(own.dataset.labels).indexOf(select.value) : 0;
    return place < 0 ? { place: own.dataset.default, lacking: select.value } : { place };
  });
}

function chosenView(part) {
  return choices(part).map((choice) => choice.place).join();
}

function sayWhatIsLacking(part) {
  const labels = choices(part).flatMap((choice) => choice.lacking ?? []);
  const note = part.querySelector(".lacking");
  note.hidden = !labels.length;
  note.textContent = `This has no view for “${labels.join("” or “")}”. It shows:`;
}

async function update(part) {
  const views = await viewsOf(part);
  const key = chosenView(part);
  if (part.dataset.view !== key) {
    part.querySelector(".view").innerHTML =
      views[key] ?? '<p class="note">This view is left out, to keep the page small.</p>';
    part.dataset.view = key;
  }
}

// On paper a wide table goes on in further blocks of columns, each with the labels of the rows.
function splitForPaper(table) {
  const labels = Number(table.dataset.labels);
  const widths = Array.from(table.rows[0].cells, (cell) => cell.offsetWidth);
  const room = PAPER - widths.slice(0, labels).reduce((a, b) => a + b, 0);
  const starts = [];
  let used = Infinity;
  for (let k = labels; k < widths.length; k++) {
    if (used + widths[k] > room) {
      starts.push(k);
      used = 0;
    }
    used += widths[k];
  }
  if (starts.length < 2) return;
  starts.forEach((start, block) => {
    const copy = table.cloneNode(true);
    const end = starts[block + 1] ?? widths.length;
    for (const row of copy.rows) {
      Array.from(row.cells).forEach((cell, k) => {
        if (k >= labels && (k < start || k >= end)) cell.remove();
      });
    }
    copy.classList.add("for-paper");
    table.parentNode.append(copy);
  });
  table.classList.add("split");
}

if ("DecompressionStream" in window) {
  const parts = Array.from(document.querySelectorAll(".part:has(template)"));
  const refresh = async () => {
    document.body.setAttribute("aria-busy", "true");
    parts.forEach(sayWhatIsLacking);
    await Promise.all(parts.filter((part) => part.dataset.view !== chosenView(part)).map(update));
    document.body.removeAttribute("aria-busy");
  };
  document.body.classList.add("live");
  document.addEventListener("change", ({ target }) => {
    for (const other of document.querySelectorAll("select")) {
      const labels = Array.from(other.options, (option) => option.value);
      if (other.name === target.name && labels.includes(target.value)) other.value = target.value;
    }
    refresh();
  });
  refresh();
}
addEventListener("beforeprint", () => {
  document.querySelectorAll(".numbers:not(.split, .for-paper)").forEach(splitForPaper);
});
