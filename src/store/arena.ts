/**
 * Memory off the JS heap, handed out in cells.
 *
 * All memory is cut into equal pages, and a page into equal cells; pages with the same number of
 * cells form a class. A class has no holes: freeing a cell moves the class's last cell into its
 * place, and a page that empties goes back to a pool that every class draws from. So memory freed
 * by one size is at once usable by any other, at most one page of each class is partly empty, and
 * there is no compaction to schedule.
 */
import { Buffer } from "node:buffer";

/** A page number and a cell's position in that page. Never negative. */
export type Address = number;

export const NO_ADDRESS: Address = -1;
export const PAGE_BYTES = 16_384;

const CELL_BITS = 9;
const CELL_MASK = (1 << CELL_BITS) - 1;
const CHUNK_PAGE_BITS = 9;
const CHUNK_PAGE_MASK = (1 << CHUNK_PAGE_BITS) - 1;
const CHUNK_BYTES = PAGE_BYTES << CHUNK_PAGE_BITS;
/** The first chunk doubles up to this size, so that a nearly empty arena is nearly free. */
const SMALL_CHUNK_BYTES = 16 * PAGE_BYTES;

/** What 31 bits of address can reach. */
export const ARENA_MAX_BYTES = 2 ** (31 - CELL_BITS) * PAGE_BYTES;

interface SizeClass {
  pages: number[];
  cellsInLastPage: number;
}

/** The class that holds `bytes` (32 to a page's worth), named by its cells per page. */
export function classOf(bytes: number): number {
  return (PAGE_BYTES / (bytes < 128 ? (bytes + 7) & ~7 : bytes)) | 0;
}

export function cellBytesOf(sizeClass: number): number {
  return (PAGE_BYTES / sizeClass) | 0;
}

/** A cell's share of its page, the page's unusable end included. */
export function cellCostOf(sizeClass: number): number {
  return Math.ceil(PAGE_BYTES / sizeClass);
}

export class Arena {
  private readonly chunks: Buffer[] = [];
  private readonly views: DataView[] = [];
  private readonly classes = new Map<number, SizeClass>();
  private readonly freePages: number[] = [];
  private cellBytesByPage = new Uint16Array(16);
  private pageCount = 0;

  /** `onMove` is called once a cell has been copied to `to`; it must repoint the cell's owner. */
  constructor(private readonly onMove: (from: Address, to: Address) => void) {}

  /** The pages that have ever been used. The rest of a chunk is not resident. */
  get reservedBytes(): number {
    return this.pageCount * PAGE_BYTES;
  }

  /** The chunk that holds the cell. Valid until the next `allocate`, as is `view`. */
  bytes(address: Address): Buffer {
    return this.chunks[address >> (CELL_BITS + CHUNK_PAGE_BITS)];
  }

  view(address: Address): DataView {
    return this.views[address >> (CELL_BITS + CHUNK_PAGE_BITS)];
  }

  /** Where the cell starts in its chunk. */
  offset(address: Address): number {
    const page = address >> CELL_BITS;
    return (page & CHUNK_PAGE_MASK) * PAGE_BYTES + (address & CELL_MASK) * this.cellBytesByPage[page];
  }

  cellBytes(address: Address): number {
    return this.cellBytesByPage[address >> CELL_BITS];
  }

  /** Copies `length` bytes, from `skip` bytes into the cell, to `target` at `targetStart`. */
  copyOut(address: Address, skip: number, length: number, target: Uint8Array, targetStart: number): void {
    const { buffer } = this.view(address);
    target.set(new Uint8Array(buffer, this.offset(address) + skip, length), targetStart);
  }

  /** Moves no other cell. */
  allocate(sizeClass: number): Address {
    if (sizeClass === 1) return this.takePage(PAGE_BYTES) << CELL_BITS;
    const cellBytes = cellBytesOf(sizeClass);
    let cells = this.classes.get(cellBytes);
    if (cells === undefined) {
      cells = { pages: [], cellsInLastPage: sizeClass };
      this.classes.set(cellBytes, cells);
    }
    if (cells.cellsInLastPage === sizeClass) {
      cells.pages.push(this.takePage(cellBytes));
      cells.cellsInLastPage = 0;
    }
    return (cells.pages[cells.pages.length - 1] << CELL_BITS) | cells.cellsInLastPage++;
  }

  /** May move one other cell. */
  free(address: Address): void {
    const cellBytes = this.cellBytes(address);
    const cells = this.classes.get(cellBytes);
    if (cells === undefined) {
      // A whole page belongs to no class.
      this.freePages.push(address >> CELL_BITS);
      return;
    }
    const lastPage = cells.pages[cells.pages.length - 1];
    const last = (lastPage << CELL_BITS) | --cells.cellsInLastPage;
    if (last !== address) {
      this.copyOut(last, 0, cellBytes, this.bytes(address), this.offset(address));
      this.onMove(last, address);
    }
    if (cells.cellsInLastPage === 0) {
      cells.pages.pop();
      cells.cellsInLastPage = (PAGE_BYTES / cellBytes) | 0;
      this.freePages.push(lastPage);
    }
  }

  private takePage(cellBytes: number): number {
    const page = this.freePages.pop() ?? this.addPage();
    this.cellBytesByPage[page] = cellBytes;
    return page;
  }

  private addPage(): number {
    const page = this.pageCount;
    const chunk = page >> CHUNK_PAGE_BITS;
    const usedBytes = (page & CHUNK_PAGE_MASK) * PAGE_BYTES;
    if (usedBytes === 0 || usedBytes === this.chunks[chunk].length) {
      const small = chunk === 0 && usedBytes < SMALL_CHUNK_BYTES;
      const memory = new ArrayBuffer(small ? 2 * usedBytes || PAGE_BYTES : CHUNK_BYTES);
      const bytes = Buffer.from(memory);
      if (usedBytes > 0) bytes.set(this.chunks[chunk]);
      this.chunks[chunk] = bytes;
      this.views[chunk] = new DataView(memory);
    }
    if (page === this.cellBytesByPage.length) {
      const grown = new Uint16Array(2 * page);
      grown.set(this.cellBytesByPage);
      this.cellBytesByPage = grown;
    }
    return this.pageCount++;
  }
}
