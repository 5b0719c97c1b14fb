// Builds elements. Strings always become text, never markup, so ids and keywords are safe wherever they go.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: Event) => unknown)>} Attributes */

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes} attributes A function is a listener for the event of that name.
 * @returns {E}
 */
export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === false || value === null || value === undefined) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : String(value));
  }
  return element;
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {...Child} children They replace those that it has.
 * @returns {E}
 */
export function fill(element, ...children) {
  element.replaceChildren(...children.flatMap((child) => (child ? [child] : [])));
  return element;
}

/**
 * Like `fill`, but if the children look the same as those that it has, those stay, with any focus, selection or click.
 * @param {Element} element
 * @param {...Child} children
 */
export function patch(element, ...children) {
  const wanted = h("div", {}, ...children);
  const look = wanted.innerHTML;
  if (looks.get(element) !== look) element.replaceChildren(...wanted.childNodes);
  looks.set(element, look);
}

/** @type {WeakMap<Element, string>} What `patch` last gave each element, whatever the reader has unfolded in it since. */
const looks = new WeakMap();

/**
 * Like `fill`, but children that stay in order are not touched, so they keep the focus and a click that has begun.
 * @param {Element} element
 * @param {Element[]} children
 */
export function keep(element, children) {
  const wanted = new Set(children);
  for (const child of [...element.children]) if (!wanted.has(child)) child.remove();
  let next = element.firstElementChild;
  for (const child of children) {
    if (child === next) next = child.nextElementSibling;
    else element.insertBefore(child, next);
  }
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} attributes
 * @param {...Child} children
 */
export function h(tag, attributes = {}, ...children) {
  return fill(set(document.createElement(tag), attributes), ...children);
}

/**
 * @template {keyof SVGElementTagNameMap} T
 * @param {T} tag
 * @param {Attributes} attributes
 * @param {...Child} children
 */
export function svg(tag, attributes = {}, ...children) {
  return fill(set(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes), ...children);
}

/**
 * Changes text only if it differs, which spares selections and screen readers.
 * @param {Element} element
 * @param {string} text
 */
export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * @param {string} name Its class.
 * @param {string} title
 * @param {Child} aside What stands beside the title.
 * @param {...Child} children
 */
export function card(name, title, aside, ...children) {
  const head = h("header", {}, h("h2", {}, title), aside);
  return h("section", { class: `card ${name}`, "aria-label": title }, head, ...children);
}

/**
 * @param {string} label
 * @param {() => unknown} click
 * @param {Attributes} attributes
 */
export function button(label, click, attributes = {}) {
  return h("button", { type: "button", click, ...attributes }, label);
}

/**
 * Runs `job` one at a time, with a pause after each. Calls made meanwhile become one more run.
 * @param {number} pauseMs
 * @param {() => unknown} job
 * @returns {() => void}
 */
export function paced(pauseMs, job) {
  let busy = false;
  let wanted = false;
  const run = async () => {
    wanted = true;
    if (busy) return;
    busy = true;
    try {
      while (wanted) {
        wanted = false;
        await job();
        await sleep(pauseMs);
      }
    } finally {
      busy = false;
    }
  };
  return () => void run();
}

/** @param {number} ms */
export function sleep(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}
