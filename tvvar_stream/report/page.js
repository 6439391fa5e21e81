"use strict";

const charts = JSON.parse(document.getElementById("charts").textContent);
const places = document.querySelectorAll(".chart");
const menus = document.querySelectorAll("select");
const axis = { automargin: true, gridcolor: "#edf0f4", zerolinecolor: "#c5ccd6" };
const config = {
  responsive: true,
  displaylogo: false,
  showSendToCloud: false,
  typesetMath: false,
  doubleClick: "reset+autosize",
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};

// Intraday charts leave out the nights and weekends: gaps of hours that dwarf the usual step.
function closures(x) {
  if (typeof x?.[0] !== "string" || !x[0].includes("T")) return [];
  const times = x.map((text) => Date.parse(`${text}Z`));
  const steps = times.slice(1).map((time, index) => time - times[index]);
  const usual = [...steps].sort((a, b) => a - b)[steps.length >> 1];
  const text = (time) => new Date(time).toISOString().slice(0, -1);
  return steps.flatMap((step, index) =>
    step > Math.max(8 * usual, 4 * 3600e3)
      ? [{ bounds: [text(times[index] + usual / 2), text(times[index + 1] - usual / 2)] }]
      : [],
  );
}

function draw(chart, place, choice) {
  const traces = structuredClone([...chart.data, ...(chart.choices[choice] ?? [])]);
  const own = structuredClone(chart.layout);
  const layout = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44505f" },
    margin: { l: 10, r: 10, t: 12, b: 10, pad: 4 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    ...own,
    xaxis: { ...axis, zeroline: false, rangebreaks: closures(chart.x), ...own.xaxis },
    yaxis: { ...axis, ...own.yaxis },
  };
  Plotly.react(place, chart.x ? traces.map((trace) => ({ x: chart.x, ...trace })) : traces, layout, config);
}

function choose(choice) {
  menus.forEach((menu) => (menu.selectedIndex = choice));
  charts.forEach((chart, index) => chart.choices.length && draw(chart, places[index], choice));
}

menus.forEach((menu) => menu.addEventListener("change", () => choose(menu.selectedIndex)));
charts.forEach((chart, index) => chart.choices.length || draw(chart, places[index], 0));
choose(0);
