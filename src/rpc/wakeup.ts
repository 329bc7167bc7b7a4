/** Lets one waiter sleep until something changes. It must check its condition again after each wake. */
export class Wakeup {
  private resolve: (() => void) | undefined = undefined;

  wait(): Promise<void> {
    return new Promise((resolve) => (this.resolve = resolve));
  }

  readonly wake = (): void => {
    const { resolve } = this;
    this.resolve = undefined;
    resolve?.();
  };
}
