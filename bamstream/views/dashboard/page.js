"use strict";
// Shows the panels that the server renders, sends commands, and notices when the server is gone.

// The time plots call this as the pointer moves or clicks. A click on an alarm's line opens its page.
function pointAtMarks(event, marks) {
  const REACH_PX = matchMedia("(pointer: coarse)").matches ? 18 : 7;
  const view = Bokeh.index.get_one(event.origin);
  const distance = (index) => Math.abs(view.frame.x_scale.compute(marks.x[index]) - event.sx);
  const [nearest] = [...marks.number.keys()]
    .filter((index) => marks.number[index] && distance(index) <= REACH_PX)
    .sort((one, other) => distance(one) - distance(other));
  view.canvas_view.events_el.style.cursor = nearest === undefined ? "" : "pointer";
  if (event.event_name === "tap" && nearest !== undefined) {
    location.assign(`alarm?number=${marks.number[nearest]}`);
  }
}

(() => {
  const LOST_AFTER_MS = 8000;
  const RELOAD_AFTER_MS = 20000;
  const element = (id) => document.getElementById(id);
  const model = (name) => window.Bokeh?.documents[0]?.get_model_by_name(name);
  const shown = {};
  let latest = null;
  let heardAt = performance.now();
  let wasDown = false;
  // A span waits here until the plots have loaded. It outlasts a visit to an alarm's page.
  let wanted = sessionStorage.getItem("span");

  function refresh() {
    const data = model("panels")?.data;
    if (data && data !== latest) {
      [latest, heardAt, wasDown] = [data, performance.now(), false];
      data.id.forEach((id, index) => {
        if (shown[id] !== data.html[index]) element(id).innerHTML = shown[id] = data.html[index];
      });
      // The first results can show that this is another kind of instrument, with other plots.
      if (element("layout").textContent !== document.body.dataset.layout) location.reload();
      leaveScrollingToThePage();
    }
    const offered = [...document.querySelectorAll("[data-span]")];
    if (!offered.some((button) => button.dataset.span === wanted)) wanted = null;
    if (wanted && window.Bokeh?.documents[0]?.is_idle) {
      [model("choice").data, wanted] = [{ span: [wanted] }, null];
    }
    const span = wanted ?? model("choice")?.data.span[0];
    for (const button of offered) {
      button.classList.toggle("chosen", button.dataset.span === span);
    }
    element("held").hidden = span !== "";
    element("following").hidden = span === "";
    const lost = performance.now() - heardAt > (latest ? LOST_AFTER_MS : RELOAD_AFTER_MS);
    element("lost").hidden = !lost;
    element("verdict").hidden = lost;
    const headline = element(lost ? "lost" : "verdict").querySelector("b");
    if (headline) document.title = `${headline.textContent} · BAM`;
  }

  function leaveScrollingToThePage() {
    if (document.documentElement.scrollHeight <= innerHeight) return;
    for (const root of Bokeh.documents[0].roots()) {
      if (root.toolbar?.active_scroll) root.toolbar.active_scroll = null;
    }
  }

  async function recover() {
    if (element("lost").hidden) return;
    const up = await fetch("health").then((reply) => reply.ok, () => false);
    if (up && (wasDown || performance.now() - heardAt > RELOAD_AFTER_MS)) location.reload();
    wasDown = !up;
  }

  async function command({ action, name, channel }) {
    if (!element("form").reportValidity()) return;
    localStorage.setItem("by", element("by").value);
    const reply = element("reply");
    [reply.textContent, reply.className] = ["Sending…", ""];
    const body = JSON.stringify({
      command: action === "ack" ? "ack" : "shelve",
      name,
      channel: Number(channel) || null,
      by: element("by").value,
      note: element("note").value,
      duration_s: action === "shelve" ? Number(element("duration").value) : 0,
    });
    try {
      const headers = { "Content-Type": "application/json" };
      const answer = await fetch("command", { method: "POST", headers, body });
      if (!answer.ok) throw new Error(await answer.text());
      reply.textContent = element("note").value = "";
    } catch (error) {
      [reply.textContent, reply.className] = [error.message, "bad"];
    }
  }

  document.addEventListener("click", ({ target }) => {
    if (target.dataset.span) {
      sessionStorage.setItem("span", (wanted = target.dataset.span));
      refresh();
    }
    if (target.dataset.action) command(target.dataset);
    if (target.dataset.plot && model(target.dataset.plot)) {
      const { start, end } = model(target.dataset.plot).x_range;
      target.search = new URLSearchParams({ plot: target.dataset.plot, start, end });
    }
  });
  for (const name of ["template", "pulls"]) {
    const tile = element(`title-${name}`).closest("section");
    tile.addEventListener("dblclick", () => model(name).reset.emit());
  }
  if (element("by")) element("by").value = localStorage.getItem("by") ?? "";
  setInterval(refresh, 200);
  setInterval(recover, 1000);
})();
