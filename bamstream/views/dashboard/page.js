"use strict";
// Shows the panels that the server renders, sends commands, and notices when the server is gone.
(() => {
  const LOST_AFTER_MS = 8000;
  const RELOAD_AFTER_MS = 20000;
  const element = (id) => document.getElementById(id);
  const model = (name) => window.Bokeh?.documents[0]?.get_model_by_name(name);
  const shown = {};
  let latest = null;
  let heardAt = performance.now();
  let wasDown = false;

  function refresh() {
    const data = model("panels")?.data;
    if (data && data !== latest) {
      [latest, heardAt, wasDown] = [data, performance.now(), false];
      data.id.forEach((id, index) => {
        if (shown[id] !== data.html[index]) element(id).innerHTML = shown[id] = data.html[index];
      });
    }
    const span = model("choice")?.data.span[0];
    for (const button of document.querySelectorAll("[data-span]")) {
      button.classList.toggle("chosen", button.dataset.span === span);
    }
    element("held").hidden = span !== "";
    element("following").hidden = span === "";
    const lost = performance.now() - heardAt > LOST_AFTER_MS;
    element("lost").hidden = !lost;
    element("verdict").hidden = lost;
    const headline = element(lost ? "lost" : "verdict").querySelector("b");
    if (headline) document.title = `${headline.textContent} · BAM`;
  }

  async function recover() {
    if (element("lost").hidden) return;
    const up = await fetch("health").then((reply) => reply.ok, () => false);
    if (up && (wasDown || performance.now() - heardAt > RELOAD_AFTER_MS)) location.reload();
    wasDown = !up;
  }

  async function command({ action, name, channel }) {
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
    if (target.dataset.span) model("choice").data = { span: [target.dataset.span] };
    if (target.dataset.action) command(target.dataset);
  });
  for (const name of ["template", "pulls"]) {
    const tile = element(`title-${name}`).parentElement;
    tile.addEventListener("dblclick", () => model(name).reset.emit());
  }
  setInterval(refresh, 200);
  setInterval(recover, 1000);
})();
