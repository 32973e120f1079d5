// The intraday and history charts of an index. A point is [time, level, is indicative].

const DAY_MS = 86400000;
const RETRY_MS = 2000;
const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`).trim();

// The service keeps one level a minute. The latest ones that the page has seen fill in the rest.
const MOST_SEEN = 600;
const seen = new Map();
const drawn = new WeakMap();
let days = Infinity;

// Plotly reads HTML tags in labels, and `%{...}` in hover templates.
const asText = (text) => text.replace(/[&<>%]/g, (mark) => `&#${mark.charCodeAt(0)};`);

function trace(points, more) {
  const [x, y] = [0, 1].map((column) => points.map((point) => point[column]));
  return { x, y, type: "scatter", hovertemplate: "%{y:,.2f}", ...more };
}

function plot(figure, points, xaxis, more = []) {
  const line = trace(points, {
    name: asText(figure.dataset.name),
    mode: points.length > 1 ? "lines" : "markers",
    line: { color: colour("accent"), width: 1.6 },
  });
  const axis = { gridcolor: colour("rule"), zeroline: false, fixedrange: true, automargin: true };
  const layout = {
    font: { family: style.fontFamily, size: 11, color: colour("aside") },
    margin: { l: 24, r: 16, t: 12, b: 8 },
    showlegend: false,
    hovermode: "x unified",
    xaxis: { ...axis, type: "date", showgrid: false, nticks: 6, spikethickness: 1, ...xaxis },
    yaxis: { ...axis, side: "right", tickformat: ",.2f", ticklabelstandoff: 6, nticks: 6 },
  };
  // Plotly changes its element's attributes, which a refresh would undo on the figure itself.
  const canvas = figure.firstChild ?? figure.appendChild(document.createElement("div"));
  Plotly.react(canvas, [line, ...more], layout, { responsive: true, displayModeBar: false });
}

function drawIntraday(figure) {
  const all = new Map([...JSON.parse(figure.dataset.points).map((p) => [p[0], p]), ...seen]);
  const times = [...all.keys()].sort();
  const session = times.at(-1)?.slice(0, 10);
  const points = times.filter((time) => time > session).map((time) => all.get(time));
  const marker = { color: colour("warn"), size: 4 };
  const more = [trace(points.filter((point) => point[2]), { name: "Indicative", mode: "markers", marker })];
  if (figure.dataset.previousClose) {
    const flat = points.map(([time]) => [time, Number(figure.dataset.previousClose)]);
    more.push(trace(flat, { name: "Previous close", mode: "lines", line: { color: colour("aside"), width: 1, dash: "dot" } }));
  }
  plot(figure, points, { hoverformat: "%H:%M:%S" }, more);
}

function drawHistory(figure) {
  const all = JSON.parse(figure.dataset.points);
  const last = Date.parse(all.at(-1)[0]);
  const points = all.filter(([day]) => last - Date.parse(day) <= days * DAY_MS);
  // Left alone, Plotly would mark hours between a few closes.
  const ticks = points.length < 7 ? { tickvals: points.map(([day]) => day), tickformat: "%b %-d" } : {};
  plot(figure, points, { hoverformat: "%Y-%m-%d", ...ticks });
}

function drawIfChanged(id, draw, ...inputs) {
  const figure = document.getElementById(id);
  if (!figure || !window.Plotly) return;
  const content = [figure.dataset.points, ...inputs].join();
  if (drawn.get(figure) !== content) draw(figure);
  drawn.set(figure, content);
}

function update() {
  const { point } = document.getElementById("quote").dataset;
  if (point) seen.set(JSON.parse(point)[0], JSON.parse(point));
  if (seen.size > MOST_SEEN) seen.delete(seen.keys().next().value);
  drawIfChanged("intraday-figure", drawIntraday, point);
  drawIfChanged("history-figure", drawHistory, days);
}

function loadPlotly() {
  const script = Object.assign(document.createElement("script"), { src: "/static/plotly.min.js" });
  script.onload = update;
  script.onerror = () => {
    script.remove();
    setTimeout(loadPlotly, RETRY_MS);
  };
  document.head.append(script);
}

const periods = document.querySelectorAll("[data-days]");
for (const button of periods) {
  button.addEventListener("click", () => {
    days = Number(button.dataset.days);
    for (const other of periods) other.ariaPressed = String(other === button);
    update();
  });
}
document.addEventListener("refreshed", update);
loadPlotly();
