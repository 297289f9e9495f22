// Draws the figures with BokehJS, each in the element whose data-figure names it, from the plan of figures.py.
// Each draws from a named data source, which the pages' scripts refill in place.
"use strict";

{
  const [INK, RESIDUAL, FAINT, NOTHING] = ["#3b4252", "#c1272d", "#e5e9f0", "#c9ced6"];
  const [BRIGHTNESS, MEASURED, FIT] = ["#a07400", "#7d879b", "#0b62a4"];
  const [PALE, REJECTED] = ["#f4f4f0", "#000000"]; // maps run from pale to a full colour, and so never come near black
  const [ROW_HEIGHT, PANEL_HEIGHT] = [230, 300];
  const [DASHED, DOTTED] = [[6], [2, 4]];

  const { plan, along, series } = JSON.parse(byId("drawing").textContent);
  const closeup = { x: [0], measured: [0], fit: [0], background: [0], residual: [0] };
  const sources = {};
  for (const [name, data] of Object.entries({ ...decoded(series), closeup, marker: { x: [], y: [] } })) {
    sources[name] = new Bokeh.ColumnDataSource({ name, data });
  }
  const columns = (source, y) => ({ source, x: { field: "x" }, y: { field: y } });

  // Empty figures, with their axes and ticks.

  function blank(height, xLabel, yLabel, options) {
    const tools = "box_zoom,reset,save";
    const plot = Bokeh.Plotting.figure({ height, sizing_mode: "stretch_width", tools, ...options });
    plot.setv({ toolbar_inner: true, outline_line_color: null });
    plot.toolbar.setv({ logo: null, autohide: true });
    plot.grid.grid_line_color = FAINT;
    for (const [axis, text] of [[plot.below[0], xLabel], [plot.left[0], yLabel]]) {
      axis.setv({
        axis_line_color: NOTHING,
        major_tick_line_color: NOTHING,
        minor_tick_line_color: null,
        // Ticks such as 51234.5, which Bokeh would write as 5.12345e+4.
        formatter: new Bokeh.BasicTickFormatter({ power_limit_low: -5, power_limit_high: 12 }),
        major_label_policy: new Bokeh.NoOverlap(),
        axis_label: text ? new Bokeh.PlainText({ text }) : null, // Bokeh would read some of users' text as TeX
        axis_label_text_font_style: "normal",
        axis_label_text_font_size: "12px",
      });
    }
    return plot;
  }

  function overTheAxis(height, label, x_range = new Bokeh.DataRange1d({ range_padding: 0 })) {
    return blank(height, label, "", { x_range, min_border_left: 60 });
  }

  function times() {
    return new Bokeh.DatetimeTickFormatter({
      microseconds: "%T.%3N",
      milliseconds: "%T.%3N",
      seconds: "%T",
      minsec: "%T",
      minutes: "%H:%M",
      hourmin: "%H:%M",
      hours: "%H:%M",
      days: "%d %b",
      months: "%b %Y",
      context: "%F",
      context_which: "start",
    });
  }

  // For a map or a trace.
  function overPlaces(height, quantity, options) {
    const { across, down } = plan;
    const label = ({ name, isTime }) => (isTime ? `${name} (UTC)` : name);
    const kind = (direction) => (direction?.isTime ? "datetime" : "auto");
    const labels = [label(across), down ? label(down) : quantity];
    const [xLabel, yLabel] = down && labels[0] === "x" && labels[1] === "y" ? ["", ""] : labels;
    const code = "dispatchEvent(new CustomEvent('pick', {detail: {x: cb_obj.x, y: cb_obj.y}}))"; // for closeup.js
    const plot = blank(height, xLabel, yLabel, {
      x_axis_type: kind(across),
      y_axis_type: kind(down),
      js_event_callbacks: { tap: [new Bokeh.CustomJS({ code })] },
      ...options,
    });
    plot.toolbar_inner = false; // it would cover points that are to be clicked
    for (const [axis, direction] of [[plot.below[0], across], [plot.left[0], down]]) {
      if (direction) axis.ticker.desired_num_ticks = down ? 3 : 4;
      if (direction?.isTime) axis.formatter = times();
    }
    return plot;
  }

  // The figures.

  function measuredAndFit(source, label, height) {
    const plot = overTheAxis(height, label);
    plot.line({ ...columns(source, "measured"), color: MEASURED, line_width: 1.2 });
    plot.line({ ...columns(source, "fit"), color: FIT, line_width: 1.5 });
    return plot;
  }

  function closeups() {
    const source = sources.closeup;
    const above = measuredAndFit(source, "", 150);
    above.line({ ...columns(source, "background"), color: FIT, line_dash: DASHED });
    above.xaxis.visible = false;
    const below = overTheAxis(120, along, above.x_range);
    below.line({ source, x: { field: "x" }, y: 0, color: MEASURED }); // keeps the axis up for a spectrum with no fit
    below.line({ ...columns(source, "residual"), color: RESIDUAL });
    below.left[0].ticker.desired_num_ticks = 3;
    above.min_border_left = below.min_border_left = 72; // room for any ticks, so that the two line up
    return { closeup: above, closeup_residual: below };
  }

  function spectrum(i, sharedRange) {
    const [source, color] = [sources.components, plan.colours[i]];
    const plot = overTheAxis(ROW_HEIGHT, along, sharedRange);
    plot.varea({ source, x: { field: "x" }, y1: { field: `low${i}` }, y2: { field: `high${i}` }, color, alpha: 0.22 });
    if (`known${i}` in source.data) {
      plot.line({ ...columns(source, `known${i}`), color: INK, line_dash: DOTTED, line_width: 1.2 });
    }
    const line = plot.line({ ...columns(source, `c${i}`), color, line_width: 1.8 });
    plot.add_tools(new Bokeh.HoverTool({ renderers: [line], tooltips: `@x: @c${i}`, mode: "vline", visible: false }));
    return plot;
  }

  function background() {
    const [plot, source] = [overTheAxis(PANEL_HEIGHT, along), sources.background];
    for (let i = 0; i < plan.backgrounds; i++) {
      plot.line({ ...columns(source, `raw${i}`), color: INK, line_width: 1, line_alpha: 0.7 });
      plot.line({ ...columns(source, `under${i}`), color: RESIDUAL, line_width: 2, line_dash: DASHED });
    }
    return plot;
  }

  function map(column, quantity, ink, height) {
    const plot = overPlaces(height, quantity, {
      x_range: new Bokeh.DataRange1d({ range_padding: 0 }),
      y_range: new Bokeh.DataRange1d({ range_padding: 0, flipped: true }), // the first row is at the top, as in an image
      match_aspect: !(plan.across.isTime || plan.down.isTime),
      max_width: 2 * height,
    });
    plot.grid.visible = false;
    plot.axis.axis_line_color = null;
    const palette = Bokeh.Palettes.interp_palette([PALE, ink], 256);
    const color_mapper = new Bokeh.LinearColorMapper({ palette, low: 0, nan_color: REJECTED });
    const sizes = { dw: { field: "width" }, dh: { field: "height" } };
    const image = plot.image({ ...columns(sources.spots, "y"), ...sizes, image: { field: column }, color_mapper });
    if (quantity === "abundance") color_mapper.high = 1;
    else if (plan.hasLayers) color_mapper.domain = [[image, `top_${column}`]];
    const formatter = new Bokeh.PrintfTickFormatter({ format: "%.3g" });
    const bar = new Bokeh.ColorBar({ color_mapper, formatter, width: 8, padding: 2, major_tick_line_color: null });
    plot.add_layout(bar, "right");
    for (const [line_color, line_width] of [["white", 4], ["black", 1.5]]) {
      plot.scatter({ ...columns(sources.marker, "y"), size: 13, fill_color: null, line_color, line_width });
    }
    plot.x_range.renderers = plot.y_range.renderers = [image];
    const formatters = {
      "@number": new Bokeh.CustomJSHover({ code: "return isNaN(value) ? 'no spectrum' : `spectrum ${value}`" }),
      [`@${column}`]: new Bokeh.CustomJSHover({ code: "return isNaN(value) ? '' : `: ${value.toPrecision(3)}`" }),
    };
    const tooltips = `@number{custom}@${column}{custom}`;
    plot.add_tools(new Bokeh.HoverTool({ renderers: [image], tooltips, formatters, visible: false }));
    return plot;
  }

  function trace(column, quantity, color, height) {
    const isShare = quantity === "abundance";
    const y_range = isShare ? new Bokeh.Range1d({ start: -0.02, end: 1.02 }) : new Bokeh.DataRange1d({ start: 0 });
    const plot = overPlaces(height, quantity, { y_range });
    plot.line({ ...columns(sources.spots, column), color, line_width: 1, line_alpha: 0.6 });
    plot.scatter({ ...columns(sources.spots, column), color, size: plan.count > 200 ? 2 : 4 });
    plot.vspan({ field: "x" }, { source: sources.marker, line_color: "black" });
    return plot;
  }

  function simplex() {
    const plot = blank(PANEL_HEIGHT, "", "", { match_aspect: true });
    plot.axis.visible = plot.grid.visible = false;
    const [x, y] = plan.corners;
    plot.scatter({ ...columns(sources.cloud, "y"), size: 2.5, color: "#9aa5b8", alpha: 0.45, line_color: null });
    plot.scatter({ ...columns(sources.relevant, "y"), size: 3, color: INK, line_color: null });
    plot.patch({ x, y, fill_color: null, line_color: INK });
    plot.scatter({ x, y, size: 20, fill_color: plan.colours, line_color: "white" });
    const style = { text_align: "center", text_baseline: "middle", text_color: "white", text_font_size: "12px" };
    plot.text({ x, y, text: x.map((_, i) => String(i + 1)), ...style });
    return plot;
  }

  function movement() {
    const plot = blank(PANEL_HEIGHT, "spectra", "degrees", { y_range: new Bokeh.DataRange1d({ start: 0 }) });
    plan.colours.forEach((color, i) => {
      plot.line({ ...columns(sources.movement, `c${i}`), color, line_width: 2 });
      plot.scatter({ ...columns(sources.movement, `c${i}`), color, size: 4 }); // nothing is known between these
    });
    return plot;
  }

  function ofComponents() {
    const [made, draw] = [{}, plan.down ? map : trace];
    plan.colours.forEach((colour, i) => {
      made[`spectrum${i}`] = spectrum(i, made.spectrum0?.x_range);
      made[`abundance${i}`] = draw(`c${i}`, plan.quantity, colour, ROW_HEIGHT);
    });
    if (plan.backgrounds) made.background = background();
    if (plan.hasBrightness) made.brightness = draw("brightness", "brightness", BRIGHTNESS, PANEL_HEIGHT);
    made.residual = draw("residual", "residual", RESIDUAL, PANEL_HEIGHT);
    return { ...made, simplex: simplex(), movement: movement(), ...closeups() };
  }

  Bokeh.set_log_level("warn");
  const plots = plan ? ofComponents() : {};
  if (sources.latest) plots.latest = measuredAndFit(sources.latest, along, 170);
  const drawing = new Bokeh.Document();
  for (const plot of Object.values(plots)) drawing.add_root(plot);
  const elements = Object.keys(plots).map((name) => document.querySelector(`[data-figure="${name}"]`));
  Bokeh.embed.add_document_standalone(drawing, document.body, elements);
}
