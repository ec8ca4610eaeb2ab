"use strict";
// Plots under a finger: a swipe up or down scrolls, one sideways zooms, and a tap shows the values.
(() => {
  const SIDEWAYS_PX = 20;
  let start = null;

  setInterval(() => {
    for (const view of window.Bokeh?.index ?? []) {
      const surface = view.canvas_view?.events_el;
      if (surface) surface.style.touchAction = "pan-y pinch-zoom";
    }
  }, 500);

  // Bokeh would start a zoom in the moment before the browser decides to scroll.
  function holdBack(event) {
    if (event.pointerType !== "touch" || !start) return;
    if (Math.abs(event.clientX - start.clientX) < SIDEWAYS_PX) event.stopPropagation();
    else start = null;
  }

  function showValues(event) {
    if (event.pointerType !== "touch" || !start) return;
    const { clientX, clientY } = event;
    const [surface] = event.composedPath();
    const mouse = { clientX, clientY, pointerType: "mouse", isPrimary: true, view: window };
    setTimeout(() => surface.dispatchEvent(new PointerEvent("pointermove", mouse)), 100);
  }

  addEventListener("pointerdown", (event) => (start = event), true);
  addEventListener("pointermove", holdBack, true);
  addEventListener("pointerup", showValues, true);
})();
