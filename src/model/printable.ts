/** Controls, line separators, and the marks that reorder what a terminal shows. */
const UNPRINTABLE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Text that cannot move a cursor or start a line. Compact JSON stays valid, and keeps its meaning. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

/** A key or an id as one unambiguous word: as it is when that is safe, and otherwise as a JSON string. */
export function printableWord(text: string): string {
  return /^[^\s"]+$/.test(text) && printable(text) === text ? text : printable(JSON.stringify(text));
}
