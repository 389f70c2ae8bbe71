// Builds elements. Strings become text nodes and never markup, so whatever users have named things stays text.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat(Infinity).filter(Boolean));
  return made;
}

/** Users' text, kept from turning the direction of the words around it. */
export const quoted = (text) => element("bdi", {}, text);

/** Gives `parent` these children by changing only what differs, so that focus and selected text stay. */
export function fill(parent, ...children) {
  patch(parent, element("div", {}, children));
}

function patch(old, fresh) {
  const wanted = [...fresh.childNodes];
  wanted.forEach((node, place) => {
    const there = old.childNodes[place];
    if (!there) old.append(node);
    else if (there.nodeName !== node.nodeName) there.replaceWith(node);
    else if (there.isEqualNode(node)) return;
    else if (node instanceof Text) there.data = node.data;
    else {
      for (const name of there.getAttributeNames()) if (!node.hasAttribute(name)) there.removeAttribute(name);
      for (const { name, value } of node.attributes) {
        if (name === "style")
          there.style.cssText = value; // the policy forbids it as an attribute
        else there.setAttribute(name, value);
      }
      patch(there, node);
    }
  });
  while (old.childNodes.length > wanted.length) old.lastChild.remove();
}

/** Whether the user is aiming at something in a list, or has selected some of it. Its rows then hold still. */
export function inUse(list) {
  const selection = getSelection();
  return (
    (matchMedia("(hover: hover)").matches && list.matches(":hover")) ||
    list.querySelector(":focus-visible") !== null ||
    (!selection.isCollapsed && list.contains(selection.anchorNode))
  );
}

/** Calls back when a list may have stopped being in use. */
export function afterUse(list, callback) {
  for (const event of ["pointerleave", "focusout"]) list.addEventListener(event, () => setTimeout(callback));
}

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
