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
    xaxis: { ...axis, zeroline: false, ...own.xaxis },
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
