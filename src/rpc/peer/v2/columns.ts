/** The rules of the tables in tables.proto. */

type Column = readonly unknown[];

/** An optional column is left empty when it holds nothing but zeros, `false` or empty text. */
export function optional<Cell extends number | boolean | string>(column: Cell[]): Cell[] {
  for (const cell of column) if (cell) return column;
  return [];
}

/** Throws unless each column has `rows` values. One of the `optionals` may instead have none. */
export function checkColumns(rows: number, columns: Column[], optionals: Column[] = []): void {
  for (const column of columns) if (column.length !== rows) throw uneven(column, rows);
  for (const column of optionals) if (column.length !== rows && column.length > 0) throw uneven(column, rows);
}

/** How many rows are marked, which is the length of the column that only those rows have a value in. */
export function countOf(marks: boolean[]): number {
  let count = 0;
  for (const mark of marks) if (mark) count++;
  return count;
}

function uneven(column: Column, rows: number): Error {
  return new Error(`a column has ${column.length} values for ${rows} rows`);
}
