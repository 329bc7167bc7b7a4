/** @typedef {Node | string} Child Strings become text nodes, so nothing on this page is parsed as markup. */
/** @typedef {Record<string, string | number>} Attributes */

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {string} id */
export function inputById(id) {
  return /** @type {HTMLInputElement} */ (byId(id));
}

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} */
export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} */
export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** @type {(element: Element, attributes: Attributes | undefined, children: Child[]) => Element} */
function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes ?? {})) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/**
 * Leaves what has not changed in place, so that text can be selected while the page updates.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function show(parent, children) {
  const isSame = (/** @type {Element} */ child, /** @type {number} */ index) =>
    child.isEqualNode(parent.children[index]);
  if (children.length !== parent.children.length || !children.every(isSame))
    parent.replaceChildren(...children);
}

/** @param {[term: string, ...description: Child[]][]} facts */
export function definitions(facts) {
  return facts.flatMap(([term, ...description]) => [html("dt", {}, term), html("dd", {}, ...description)]);
}
