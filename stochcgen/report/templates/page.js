const figures = JSON.parse(document.getElementById("figures").textContent);
const sections = [...document.querySelectorAll("section")];
const modePicker = document.getElementById("mode");

function plot(container, charts, scenario) {
  container.querySelectorAll(".chart").forEach((element, index) => {
    const figure = structuredClone(charts[index]);
    const layout = {
      height: 340,
      margin: { l: 10, r: 10, t: 10, b: 10 },
      font: { family: "system-ui, sans-serif", size: 12 },
      legend: { orientation: "h", y: 1.01, yanchor: "bottom", traceorder: "normal" },
      ...figure.layout,
    };
    layout.xaxis.automargin = layout.yaxis.automargin = true;
    const traces = figure.data.filter((trace) => trace.meta === undefined || trace.meta === scenario);
    // Only buttons that work on this page alone: nothing may send a chart elsewhere.
    const modeBarButtons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];
    Plotly.react(element, traces, layout, { responsive: true, displaylogo: false, modeBarButtons });
  });
}

function draw() {
  const chosen = modePicker ? Number(modePicker.value) : 0;
  sections.forEach((section, index) => { section.hidden = index !== chosen; });
  plot(sections[chosen], figures[chosen], Number(sections[chosen].querySelector(".scenario").value));
}

plot(document.getElementById("overview"), figures[sections.length]);
document.querySelectorAll("select").forEach((select) => select.addEventListener("change", draw));
if (sections.length) draw();
