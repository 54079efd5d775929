// Lays out the story that Go has worked out. Text from a protocol only ever goes in as a text node.
"use strict";

const story = JSON.parse(document.getElementById("story").textContent);
const matrix = document.getElementById("matrix");
const TOP = 7, CHIP = 18, LETTER = 6.7, ARROWS_PER_ROW = 64;
const roles = [...Map.groupBy(story.nodes, n => n.role)];
let label, column, lefts, width, rows, selected;

function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

// A heard message is a line with a solid head, a missed one is dashed and stops short at a cross, and
// a forged one is a zigzag with a diamond. A late one and a duplicate are bent, so that neither hides another.
function arrow(kind, x1, y1, x2, y2, gap) {
  const length = Math.hypot(x2 - x1, y2 - y1), ux = (x2 - x1) / length, uy = (y2 - y1) / length;
  const at = (along, across = 0) => `${x1 + ux * along - uy * across},${y1 + uy * along + ux * across}`;
  const end = length - gap;
  let shaft = `M${at(0)}L${at(end - 7)}`, head = `M${at(end)}L${at(end - 8, 3)}L${at(end - 8, -3)}Z`;
  if (kind === "missed") {
    const stop = end - 4 - (gap && Math.max(10, length / 4));
    shaft = `M${at(0)}L${at(stop - 4)}`;
    head = `M${at(stop - 4, -4)}L${at(stop + 4, 4)}M${at(stop - 4, 4)}L${at(stop + 4, -4)}`;
  } else if (kind === "forged") {
    shaft = `M${at(0)}`;
    for (let d = 4, side = 2.5; d < end - 12; d += 5, side = -side) shaft += `L${at(d, side)}`;
    shaft += `L${at(end - 10)}`;
    head = `M${at(end)}L${at(end - 5, 4)}L${at(end - 10)}L${at(end - 5, -4)}Z`;
  } else if (kind === "late" || kind === "duplicate") {
    shaft = `M${at(0)}Q${at(end / 2, (kind === "late" ? -1 : 1) * Math.min(18, length / 5))} ${at(end - 7)}`;
  }
  return shape("g", { class: `arrow ${kind}` }, shape("path", { class: "shaft", d: shaft }), shape("path", { class: "head", d: head }));
}

// A role with few nodes is made wide enough for its name.
const widthOf = ([role, nodes]) => Math.max(nodes.length * column, Math.min(160, 9 * role.length + 16));

// measure picks the widest column with which the page need not scroll sideways, and places each node.
function measure() {
  const steps = story.iterations.flatMap(iteration => iteration.steps);
  const needed = steps.reduce((most, step) => Math.max(most, 9 * step.name.length, 6.5 * whoOf(step).length), 100);
  label = 30 + Math.min(needed, Math.max(100, matrix.offsetWidth / 4));
  const total = () => roles.reduce((sum, role) => sum + widthOf(role), 0);
  for (column = 270; column > 28 && total() > matrix.offsetWidth - label - 20;) column--;
  width = 0;
  lefts = roles.flatMap(role => {
    const nodes = role[1], left = width + (widthOf(role) - nodes.length * column) / 2;
    width += widthOf(role);
    return nodes.map((_, i) => left + i * column);
  });
}

const centre = node => lefts[node] + column / 2;

const messagesOf = turn => [
  ...(turn.heard ?? []).map(m => ({ ...m, kind: m.late ? "late" : m.again ? "duplicate" : m.forged ? "forged" : "heard" })),
  ...(turn.missed ?? []).map(m => ({ ...m, kind: "missed" })),
];

const sentIn = (row, m) => rows.find(other => other.step.name === row.step.name && story.iterations[m.late - 1].steps.includes(other.step));

// A row with too many messages to read draws only those to the selected node.
function drawArrows(row) {
  const node = selected?.row.step.turns[selected.turn].node;
  const chosen = selected?.row === row ? row.step.turns[selected.turn] : null;
  const turns = row.dense ? row.step.turns.filter(turn => turn.node === node) : row.step.turns;
  const arrows = turns.flatMap(turn => messagesOf(turn).map(m => ({ ...m, turn })));
  row.arrows.replaceChildren(...arrows.map(m => {
    // A late message starts in the row that it was sent in, which is laid out already.
    const origin = m.late && sentIn(row, m), top = origin ? origin.element.offsetTop - row.element.offsetTop + TOP : TOP;
    const drawn = arrow(m.kind, centre(m.from), top, centre(m.turn.node), row.baseline, 8);
    drawn.classList.toggle("chosen", m.turn === chosen);
    return drawn;
  }));
}

function chipsOf(step, turn) {
  if (column < 64) return [];
  if (step.kind === "input") return turn.fields.map(f => ["plain", `${f.name} = ${f.after}`]);
  const own = step.kind === "choice" && turn.result ? [turn.result] : step.kind === "lead" && turn.result === "true" ? ["leads"] : [];
  return [
    ...[...own, ...(turn.notes ?? [])].map(text => ["plain", text]),
    ...turn.fields.filter(f => f.change).map(f => [f.decides ? "decision" : "", f.change]),
  ];
}

// wrap breaks a chip's text into lines that fit its column, at blanks where it can. Only the fifth is cut short.
function wrap(text) {
  const room = Math.floor((column - 14) / LETTER), lines = [];
  while (text.length > room && lines.length < 4) {
    const blank = text.lastIndexOf(" ", room), end = blank > 0 ? blank + 1 : room;
    lines.push(text.slice(0, end));
    text = text.slice(end);
  }
  return [...lines, text];
}

function whoOf(step) {
  return { comm: `${step.from} → ${step.to}`, choice: `${step.to} chooses`, lead: `${step.leader} leads` }[step.kind] ?? "";
}

function addRow(step, where) {
  const baseline = step.kind !== "comm" ? 14 : step.from === step.to ? 84 : 56;
  const chips = step.turns.map(turn => chipsOf(step, turn).map(([kind, text]) => [kind, wrap(text)]));
  const height = baseline + 12 + CHIP * chips.reduce((most, own) => Math.max(most, own.flatMap(chip => chip[1]).length), 0);
  const row = { step, where, baseline, arrows: shape("g", {}) };
  row.dense = step.turns.reduce((sum, turn) => sum + messagesOf(turn).length, 0) > ARROWS_PER_ROW;
  const senders = new Set(step.turns.flatMap(turn => messagesOf(turn).map(m => m.from)));
  const lines = story.nodes.map((n, i) => shape("path", { class: n.byzantine ? "life byzantine" : "life", d: `M${centre(i)},0v${height}` }));
  const dots = [...senders].map(i => shape("circle", { class: "sender", cx: centre(i), cy: TOP, r: 3 }));
  row.buttons = step.turns.map((turn, i) => {
    const button = make("button", "turn", make("i", "dot"), ...chips[i].map(([kind, lines]) => make("span", `chip ${kind}`, ...lines.map(line => make("span", "", line)))));
    button.classList.toggle("changes", turn.fields.some(f => f.change));
    button.classList.toggle("decides", turn.fields.some(f => f.decides));
    button.title = [`${story.nodes[turn.node].name}, ${step.name}`, ...(turn.notes ?? []), ...turn.fields.flatMap(f => f.change ?? [])].join("\n");
    button.tabIndex = -1;
    Object.assign(button.style, { left: `${lefts[turn.node]}px`, top: `${baseline - 6}px` });
    button.addEventListener("click", () => select(row, i));
    return button;
  });
  const canvas = make("div", "canvas", shape("svg", { width, height }, ...lines, row.arrows, ...dots), ...row.buttons);
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  row.element = make("div", "row step", make("div", "label", make("b", "", step.name), make("small", "", whoOf(step))), canvas);
  matrix.append(row.element);
  drawArrows(row);
  if (step.turns.length > 0) rows.push(row);
}

function heads() {
  return make("div", "row heads", make("div", "label"), ...roles.map(([role, nodes]) => {
    const names = nodes.map(n => {
      const name = make("div", n.byzantine ? "byzantine" : "", (column < 80 ? n.index : n.name) + (n.byzantine ? "*" : ""));
      name.title = n.name + (n.byzantine ? " is Byzantine" : "");
      return name;
    });
    const group = make("div", "role", make("b", "", role), make("div", "names", ...names));
    group.style.width = `${widthOf([role, nodes])}px`;
    return group;
  }));
}

function layOut() {
  const place = selected && [rows.indexOf(selected.row), selected.turn];
  measure();
  matrix.style.setProperty("--column", `${column}px`);
  matrix.style.setProperty("--label", `${label}px`);
  matrix.replaceChildren(heads());
  rows = [];
  selected = null;
  const turns = story.nodes.flatMap((n, node) => (n.byzantine ? [] : { node, fields: n.start }));
  addRow({ name: "input", kind: "input", turns }, "before iteration 1");
  story.iterations.forEach((iteration, i) => {
    const note = iteration.note ? ` · ${iteration.note}` : "";
    const first = matrix.children.length;
    matrix.append(make("div", "row band", make("span", "", make("b", "", `${iteration.loop ? "↻ " : ""}iteration ${i + 1}`), note)));
    for (const step of iteration.steps) addRow(step, `iteration ${i + 1}`);
    for (const row of [...matrix.children].slice(first)) row.classList.toggle("loop", iteration.loop === true);
  });
  for (const line of story.loop ?? []) matrix.append(make("div", "row band loop", make("span", "", line)));
  if (story.property) {
    matrix.append(make("div", "row band bad", make("span", "", make("b", "", `${story.property} is violated: `), story.ending)));
  }
  if (place) select(rows[place[0]], place[1]);
}

function section(title, lines) {
  const cells = ([name, value, className]) => make("tr", "", make("th", className, name), make("td", "", ...[value].flat()));
  return lines.length === 0 ? [] : [make("h3", "", title), make("table", "", ...lines.map(cells))];
}

// linkTo leads from a certificate to the step that made it, at a node that got it if there is one.
function linkTo(cert, from) {
  const row = rows.find(other => other.step.name === cert.step && story.iterations[cert.iteration].steps.includes(other.step));
  const link = make(row ? "button" : "span", "cert", `${cert.value} ${cert.origin}`);
  link.addEventListener("click", () => {
    const place = wanted => row?.step.turns.findIndex(wanted) ?? -1;
    const turn = [place(t => t.result === cert.value), place(t => t.node === from.node), 0].find(i => i >= 0);
    if (row) select(row, turn);
  });
  return link;
}

function describe(row, turn) {
  const { step } = row, name = m => story.nodes[m.from].name;
  const tuple = step.tuple ? ` (${step.tuple.join(", ")})` : "";
  const how = m => (m.late ? ` (late, sent in iteration ${m.late})` : m.again ? " (duplicate)" : "");
  const heard = messagesOf({ heard: turn.heard }).map((m, i) => [`${i + 1}. ${name(m)}${m.forged ? " forged" : ""}`, m.value + how(m), m.kind]);
  const state = turn.fields.map(f => [f.name, f.change ? [make("del", "", f.before), make("ins", "", f.after)] : f.after]);
  document.getElementById("detail").replaceChildren(
    make("h2", "", story.nodes[turn.node].name),
    make("p", "", `${row.where} · ${step.name}${tuple}`),
    ...(row.dense ? [make("p", "", "Crowded rows show only the messages to this node.")] : []),
    ...section(step.kind === "input" ? "State" : "State, before and after", state),
    ...(step.kind === "comm" && heard.length === 0 ? [make("h3", "", "Heard nothing")] : section("Heard, in order", heard)),
    ...section("Certificates", (turn.heard ?? []).flatMap(m => (m.certs ?? []).map(cert => [name(m), linkTo(cert, turn), m.forged ? "forged" : "heard"]))),
    ...section("Missed", (turn.missed ?? []).map(m => [name(m), m.value, "missed"])),
    ...(turn.result ? [make("h3", "", { choice: "Chose", lead: "Leads" }[step.kind] ?? "Result"), make("code", "", turn.result)] : []),
    ...(turn.notes ? [make("h3", "", "Notes"), make("code", "", turn.notes.join(", "))] : []),
  );
}

function select(row, turn) {
  const old = selected;
  selected = { row, turn };
  if (old) {
    old.row.element.classList.remove("current");
    old.row.buttons[old.turn].classList.remove("selected");
    drawArrows(old.row);
  }
  row.element.classList.add("current");
  row.buttons[turn].classList.add("selected");
  drawArrows(row);
  if (old?.row.step.turns[old.turn].node !== row.step.turns[turn].node) rows.filter(other => other.dense).forEach(drawArrows);
  describe(row, row.step.turns[turn]);
  row.buttons[turn].scrollIntoView({ block: "nearest", inline: "nearest" });
  const box = row.element.getBoundingClientRect(), hidden = matrix.firstChild.getBoundingClientRect().bottom - box.top;
  if (hidden > 0) matrix.scrollTop -= hidden;
}

// stepTo keeps to the selected node, or to the nearest one that has a turn in the row.
function stepTo(row) {
  if (!row) return;
  const node = selected.row.step.turns[selected.turn].node, distances = row.step.turns.map(t => Math.abs(t.node - node));
  select(row, distances.indexOf(Math.min(...distances)));
}

// stepAcross goes on to the next row at the end of one, so that one key walks the whole run.
function stepAcross(by) {
  const { row, turn } = selected, next = rows[rows.indexOf(row) + by];
  if (row.step.turns[turn + by]) select(row, turn + by);
  else if (next) select(next, by > 0 ? 0 : next.step.turns.length - 1);
}

function open() {
  if (rows.length === 0) return;
  if (story.property) matrix.scrollTop = matrix.scrollHeight;
  const step = story.focus && story.iterations.at(-1).steps[story.focus.step];
  select(rows.find(row => row.step === step) ?? rows[1] ?? rows[0], story.focus?.turn ?? 0);
}

const keys = {
  ArrowDown: () => stepTo(rows[rows.indexOf(selected.row) + 1]),
  ArrowUp: () => stepTo(rows[rows.indexOf(selected.row) - 1]),
  ArrowRight: () => stepAcross(1),
  ArrowLeft: () => stepAcross(-1),
  Home: () => stepTo(rows[0]),
  End: () => stepTo(rows.at(-1)),
};

addEventListener("keydown", event => {
  if (!selected || !Object.hasOwn(keys, event.key) || event.altKey || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  keys[event.key]();
});
addEventListener("resize", layOut);
document.getElementById("verdict").addEventListener("click", open);
document.getElementById("theme").addEventListener("click", () => {
  const root = document.documentElement;
  const dark = root.className ? root.className === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  root.className = dark ? "light" : "dark";
});
const kinds = new Set(story.iterations.flatMap(it => it.steps.flatMap(step => step.turns.flatMap(messagesOf).map(m => m.kind))));
document.getElementById("legend").append(...["heard", "missed", "forged", ...["late", "duplicate"].filter(kind => kinds.has(kind))].map(kind =>
  make("span", "", shape("svg", { width: 40, height: 12 }, arrow(kind, 1, 6, 39, 6, 0)), kind)));
document.getElementById("legend").append(make("span", "", make("i", "dot changes"), "changes"), make("span", "", make("i", "dot decides"), "decides"));
if (story.nodes.some(n => n.byzantine)) document.getElementById("legend").append(make("span", "byzantine", "* Byzantine"));
layOut();
open();
