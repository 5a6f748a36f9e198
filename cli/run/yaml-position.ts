import { EVENT_ID, type Event, getScalarValue, parseEvents } from 'js-yaml';

const opens = ({ type }: Event): boolean =>
  type === EVENT_ID.DOCUMENT || type === EVENT_ID.MAPPING || type === EVENT_ID.SEQUENCE;

/** The index of the event after the node that starts at `index`. */
function after(events: Event[], index: number): number {
  let depth = 0;
  do {
    const event = events[index++];
    depth += opens(event) ? 1 : event.type === EVENT_ID.POP ? -1 : 0;
  } while (depth > 0);
  return index;
}

function childrenOf(events: Event[], parent: number): number[] {
  const children: number[] = [];
  if (!opens(events[parent])) return children;
  for (let index = parent + 1; events[index].type !== EVENT_ID.POP; index = after(events, index)) children.push(index);
  return children;
}

const offsetOf = (event: Event): number =>
  'valueStart' in event ? event.valueStart : 'start' in event ? event.start : -1;

/** Gives `line:column` of a field in one of the documents, or of the nearest field around it that is written there. */
export function positionsIn(source: string, document: number): (path: (string | number)[]) => string {
  const events = parseEvents(source, {});
  let root = 0;
  for (let skipped = 0; skipped < document; skipped++) root = after(events, root);

  return (path) => {
    let node = root + 1;
    let offset = offsetOf(events[node]);
    for (const step of path) {
      const children = childrenOf(events, node);
      const isKey = (child: number, place: number): boolean => {
        const event = events[child];
        return place % 2 === 0 && event.type === EVENT_ID.SCALAR && getScalarValue(source, event) === step;
      };
      const found = typeof step === 'number' ? children[step] : children.find(isKey);
      if (found === undefined) break;
      offset = Math.max(offset, offsetOf(events[found]));
      node = typeof step === 'number' ? found : found + 1;
    }
    const lines = source.slice(0, Math.max(0, offset)).split(/\r\n|\r|\n/);
    return `${lines.length}:${lines[lines.length - 1].length + 1}`;
  };
}
