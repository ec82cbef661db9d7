// Building and filling elements. Strings always become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Leaves the same text alone, so that a selection survives and screen readers don't repeat it. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** Fills elements by id. */
export function fill(textsById) {
  for (const [id, text] of Object.entries(textsById)) setText(byId(id), text);
}

/** The server's messages put commands between backticks. Those and flags become code, which does not wrap. */
export function withCode(text) {
  return text.split(/(`[^`]+`|(?<![\w-])--[a-z][a-z-]*)/).map((part, i) =>
    (i % 2 ? element("code", {}, ...words(part.replaceAll("`", ""))) : part));
}

/** A line may break between these, but not at a hyphen inside one. */
export function words(text) {
  return text.split(/( +)/).map((word) => (word.trim() ? element("span", { className: "word" }, word) : word));
}

export const onClick = (id, act) => byId(id).addEventListener("click", act);

/** Makes a button show and hide a panel. */
export function disclose(buttonId, panelId, onOpen = () => {}) {
  onClick(buttonId, () => {
    const opening = byId(panelId).hidden;
    byId(panelId).hidden = !opening;
    byId(buttonId).setAttribute("aria-expanded", opening);
    if (opening) onOpen();
  });
}

const listed = new WeakMap();

/** Gives `parent` a child for each item. Only a change of the items rebuilds them, so focus stays where it is. */
export function setList(parent, items, makeChild) {
  const signature = JSON.stringify(items);
  if (listed.get(parent) === signature) return;
  listed.set(parent, signature);
  parent.replaceChildren(...items.map(makeChild));
}

export function saveFile(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000); // some browsers start reading it late
}
