// Draws the report. A chart holds only what its width can show, and is redrawn on each zoom.
"use strict";
(() => {
  const MOST_POINTS = 2400;
  const GROUPS = 600; // each keeps its least and greatest value
  const CLOUD_GROUPS = 60;
  const PATH_POINTS = 4000;
  const CONFIG = {
    responsive: true,
    displaylogo: false,
    showTips: false,
    doubleClick: "autosize",
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
  };

  function decode(text, Kind) {
    if (Uint8Array.fromBase64) return new Kind(Uint8Array.fromBase64(text).buffer);
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
    return new Kind(bytes.buffer);
  }

  const data = JSON.parse(document.getElementById("data").textContent);
  const t = decode(data.t, Float64Array);
  const whole = t[0] < t.at(-1) ? [t[0], t.at(-1)] : [t[0] - 1, t[0] + 1];
  let span = whole;

  function unpack(series) {
    series.values = decode(series.data, Float32Array);
    if (series.rows) {
      const spread = new Float32Array(t.length).fill(NaN);
      decode(series.rows, Uint32Array).forEach((row, i) => (spread[row] = series.values[i]));
      series.values = spread;
    }
    series.data = series.rows = null;
  }

  function rowAt(time) {
    let [low, high] = [0, t.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (t[middle] < time) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  // With a row more at each end, so that lines reach the edges.
  function rowsInView() {
    let end = rowAt(span[1]);
    while (t[end] === span[1]) end++;
    return [Math.max(rowAt(span[0]) - 1, 0), Math.min(end + 1, t.length)];
  }

  // Extremes alone would make a cloud of dots look hollow, so dots are also sampled evenly.
  function thin({ kind, values, offset }) {
    const [start, end] = rowsInView();
    const isCloud = data.styles[kind].mark === "dots";
    const groups = isCloud ? CLOUD_GROUPS : GROUPS;
    const size = end - start > MOST_POINTS ? Math.ceil((end - start) / groups) : 1;
    const points = { kind, x: [], y: [] };
    for (let first = start; first < end; first += size) {
      const present = [];
      for (let row = first; row < Math.min(first + size, end); row++) {
        if (!Number.isNaN(values[row])) present.push(row);
      }
      if (!present.length) continue;
      const least = present.reduce((a, b) => (values[b] < values[a] ? b : a));
      const greatest = present.reduce((a, b) => (values[b] > values[a] ? b : a));
      const stride = Math.ceil(present.length / (MOST_POINTS / groups - 2));
      const samples = isCloud ? present.filter((_, i) => i % stride === 0) : [];
      const rows = { low: [least], high: [greatest] }[kind] ?? [least, greatest, ...samples];
      for (const row of [...new Set(rows)].sort((a, b) => a - b)) {
        points.x.push(t[row]);
        points.y.push(values[row] + offset);
      }
    }
    return points;
  }

  // Neither a wild reading nor the wide band of a first row may flatten the rest.
  function heightOf(traces, limits) {
    const of = (...kinds) => traces.filter((p) => kinds.includes(p.kind)).flatMap((p) => p.y);
    const middle = (values) => values.sort((a, b) => a - b)[values.length >> 1] ?? 0;
    const lows = of("low");
    const band = middle(of("high").map((high, i) => (high - lows[i]) / 2));
    const core = [
      ...of("reading", "value", "truth", "prediction"),
      ...of("estimate").flatMap((y) => [y - band, y + band]),
      ...limits,
    ];
    if (!core.length) core.push(0);
    const [low, high] = [Math.min(...core), Math.max(...core)];
    const size = high - low || Math.abs(high) || 1;
    const clamp = (y) => Math.min(Math.max(y, low - size / 4), high + size / 4);
    const all = [low, high, ...of("rejected").map(clamp)];
    return { range: [Math.min(...all) - size / 16, Math.max(...all) + size / 16], clamp };
  }

  function styled({ kind, x, y }) {
    const { label, colour, mark } = data.styles[kind];
    const look = {
      band: { line: { width: 0 }, fill: kind === "high" ? "tonexty" : "none", hoverinfo: "skip" },
      line: { line: { color: colour, width: 1.6 } },
      dashes: { line: { color: colour, width: 1.6, dash: "dash" } },
      dots: { mode: "markers", marker: { color: colour, size: x.length > 300 ? 3 : 5 } },
      crosses: { mode: "markers", marker: { color: colour, size: 8, symbol: "x" } },
    }[mark];
    const hovertemplate = mark === "band" ? undefined : "%{x:.8~g}, %{customdata:.7~g}";
    const shared = { x, y, customdata: y, name: label, mode: "lines", fillcolor: colour + "59" };
    return { ...shared, hovertemplate, ...look };
  }

  function layout(chart, xaxis, yaxis, shapes = []) {
    const axis = { gridcolor: "#e8e8e8", zeroline: false, tickformat: ".10~g" };
    return {
      margin: { l: 70, r: 10, t: 22, b: 38 },
      showlegend: false,
      dragmode: chart.layout?.dragmode ?? "zoom",
      xaxis: { ...axis, ...xaxis },
      yaxis: { ...axis, ...yaxis },
      shapes,
    };
  }

  function drawPanel(chart, { traces, limits }) {
    const points = traces.map(thin);
    const { range, clamp } = heightOf(points, limits);
    const shown = points.map(styled);
    points.forEach((p, i) => p.kind === "rejected" && (shown[i].y = p.y.map(clamp)));
    const line = { color: "#d55e00", width: 1, dash: "dot" };
    const shapes = limits.map((y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line }));
    const xaxis = { range: [...span], title: { text: data.label, standoff: 4, font: { size: 12 } } };
    return Plotly.react(chart, shown, layout(chart, xaxis, { range, fixedrange: true }, shapes), CONFIG);
  }

  function thinPath({ kind, x, y }, box) {
    const [start, end] = rowsInView();
    const within = (series, row, [low, high]) => {
      const [value, margin] = [series.values[row] + series.offset, high - low];
      return value > low - margin && value < high + margin;
    };
    const rows = [];
    for (let row = start; row < end; row++) {
      if (!Number.isNaN(x.values[row] + y.values[row])) rows.push(row);
    }
    const near = rows.map((row) => !box || (within(x, row, box[0]) && within(y, row, box[1])));
    const stride = Math.ceil(near.filter(Boolean).length / PATH_POINTS) || 1;
    const points = { kind, x: [], y: [] };
    for (let i = 0; i < rows.length; i += stride) {
      const kept = near[i] || near[i - stride] || near[i + stride];
      if (!kept && points.x.at(-1) === null) continue;
      points.x.push(kept ? x.values[rows[i]] + x.offset : null);
      points.y.push(kept ? y.values[rows[i]] + y.offset : null);
    }
    return points;
  }

  function drawPath(chart, box) {
    const [xaxis, yaxis] = [0, 1].map((k) => (box ? { range: box[k] } : { autorange: true }));
    const shown = data.path.map((trace) => styled(thinPath(trace, box)));
    const [x, y] = data.particles;
    if (x.length) shown.push(styled({ kind: "particles", x, y }));
    // An image takes no part in the axes' ranges, so unseen points hold its corners.
    for (const { x, y, sizex, sizey } of data.floor) {
      shown.push({ x: [x, x + sizex], y: [y - sizey, y], opacity: 0, hoverinfo: "skip" });
    }
    const frame = layout(chart, xaxis, { ...yaxis, scaleanchor: "x" });
    return Plotly.react(chart, shown, { ...frame, images: data.floor }, CONFIG);
  }

  const movesAxes = (change) => Object.keys(change).some((key) => /^[xy]axis\.(auto)?range/.test(key));

  function zoomTime(chart, change) {
    if (!movesAxes(change)) return;
    span = change["xaxis.autorange"] ? whole : [...chart.layout.xaxis.range];
    views.forEach((view) => (view.stale = true));
    refresh();
  }

  function zoomPath(chart, change) {
    if (!movesAxes(change)) return;
    const box = [chart.layout.xaxis.range, chart.layout.yaxis.range];
    drawPath(chart, change["xaxis.autorange"] ? null : box);
  }

  data.panels.flatMap((panel) => panel.traces).forEach(unpack);
  data.path.flatMap(({ x, y }) => [x, y]).forEach(unpack);
  const views = [...document.querySelectorAll(".chart")].map((chart, i) => {
    return { chart, draw: () => drawPanel(chart, data.panels[i]), zoom: zoomTime };
  });
  for (const chart of document.querySelectorAll(".path")) {
    views.push({ chart, draw: () => drawPath(chart, null), zoom: zoomPath });
  }

  // Only the charts on the screen are drawn, so a model with many states zooms as fast as any.
  function refresh(all = false) {
    for (const view of views) {
      const { top, bottom } = view.chart.getBoundingClientRect();
      if (view.stale === false || !(all || (bottom > -200 && top < innerHeight + 200))) continue;
      view.draw();
      if (!view.listens) view.chart.on("plotly_relayout", (change) => view.zoom(view.chart, change));
      Object.assign(view, { stale: false, listens: true });
    }
  }

  addEventListener("scroll", () => refresh(), { passive: true });
  addEventListener("resize", () => refresh());
  addEventListener("beforeprint", () => refresh(true));
  refresh();
})();
