// Puts a list's children in a new order with the fewest moves, as each move costs a layout.

/** The longest run of the nodes that is in the right order already. */
function inOrder(nodes, places) {
  const ends = [];
  const before = new Map();
  for (const node of nodes.filter((node) => places.has(node))) {
    let [low, high] = [0, ends.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (places.get(ends[middle]) < places.get(node)) low = middle + 1;
      else high = middle;
    }
    before.set(node, ends[low - 1]);
    ends[low] = node;
  }
  const run = new Set();
  for (let node = ends.at(-1); node; node = before.get(node)) run.add(node);
  return run;
}

export function arrange(list, nodes) {
  const focused = document.activeElement;
  const places = new Map([...list.children].map((node, i) => [node, i]));
  const [wanted, staying] = [new Set(nodes), inOrder(nodes, places)];
  for (const node of places.keys()) if (!wanted.has(node)) node.remove();
  let next = null;
  for (const node of [...nodes].reverse()) {
    if (!staying.has(node)) list.insertBefore(node, next);
    next = node;
  }
  if (focused !== document.activeElement) focused?.focus({ preventScroll: true });
}
