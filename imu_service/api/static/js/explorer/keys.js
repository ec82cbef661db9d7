// The explorer's keys. They work wherever the focus is, unless the focused control has its own use for one.

import { byId } from "../common/dom.js";

const LEAP = 0.05; // of the view, with Shift

export function listenForKeys(viewer) {
  const { playhead, timeline } = viewer;
  const move = (direction) => ({ shiftKey }) => {
    if (!shiftKey) return playhead.step(direction);
    playhead.goTo(playhead.t + direction * LEAP * timeline.spanS);
    return timeline.follow(playhead.t);
  };
  const changeSpeed = (step) => () => {
    const menu = byId("speed");
    menu.selectedIndex = Math.min(Math.max(menu.selectedIndex + step, 0), menu.length - 1);
  };
  const actions = {
    " ": () => playhead.toggle(),
    ArrowLeft: move(-1),
    ArrowRight: move(1),
    ArrowUp: () => viewer.pickNext(-1),
    ArrowDown: () => viewer.pickNext(1),
    "+": () => viewer.zoom(-1),
    "=": () => viewer.zoom(-1),
    "-": () => viewer.zoom(1),
    0: () => timeline.showAll(),
    l: () => playhead.toggleLoop(),
    "[": changeSpeed(-1),
    "]": changeSpeed(1),
  };
  addEventListener("keydown", (event) => {
    const { key, target } = event;
    const isTaken = target.closest(key === " " ? "input, select, dialog, button" : "input, select, dialog");
    const isModified = event.ctrlKey || event.metaKey || event.altKey;
    if (!actions[key] || isTaken || isModified || event.defaultPrevented || byId("viewer").hidden) return;
    event.preventDefault();
    actions[key](event);
  });
  // What the mouse has used lets go of the focus, so that Space plays and does not press it again.
  addEventListener("click", ({ target, detail }) => detail && target.closest("main button")?.blur());
  byId("speed").addEventListener("change", ({ target }) => target.blur());
}
