/** What the command line sets. */
export interface Settings {
  rounds: number;
  /** How long one contender is timed in one round. */
  seconds: number;
  /** Multiplies the sizes of data sets; below 1 only to try a suite out. */
  scale: number;
  /** Leaves out every contender but the first. */
  solo?: boolean;
}

export interface Suite {
  name: string;
  description: string;
  run(settings: Settings): Promise<Row[]>;
}

export interface Figure {
  contender: string;
  median: number;
  /** One for each round. */
  samples: number[];
}

export interface Measure {
  title: string;
  unit: string;
  better: "higher" | "lower";
  /** Targets for the ratio, or for the figure itself when it stands alone. */
  must?: number;
  aim?: number;
}

/** One line of the report. With two figures or more, the ratio is the first over the second. */
export interface Row extends Measure {
  figures: Figure[];
}

export interface Contender<Field extends string> {
  name: string;
  /** One round. Throws if the system under test gave a wrong result. */
  measure(): Promise<Record<Field, number>>;
}

/**
 * Runs the contenders in turn, round after round, so that a drift of the machine falls on all of
 * them; the order flips each round. Gives a row for each of `measures`.
 */
export async function compare<Field extends string>(
  { rounds, solo }: Pick<Settings, "rounds" | "solo">,
  entrants: Contender<NoInfer<Field>>[],
  measures: Record<Field, Measure>,
): Promise<Row[]> {
  const contenders = solo ? entrants.slice(0, 1) : entrants;
  const lostRatio = contenders.length < entrants.length ? { must: undefined, aim: undefined } : {};
  const results = contenders.map((): Record<Field, number>[] => []);
  const turns = [...contenders.entries()];
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of turns) results[index].push(await contender.measure());
    turns.reverse();
  }
  return (Object.keys(measures) as Field[]).map((field) => ({
    ...measures[field],
    ...lostRatio,
    figures: contenders.map(({ name }, index) =>
      figureOf(
        name,
        results[index].map((result) => result[field]),
      ),
    ),
  }));
}

export function figureOf(contender: string, samples: number[]): Figure {
  if (samples.length === 0 || !samples.every(Number.isFinite)) {
    throw new Error(`${contender} did not give a number in every round: [${samples.join(", ")}]`);
  }
  const sorted = samples.toSorted((a, b) => a - b);
  const median = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
  return { contender, median, samples };
}

export function ratioOf({ figures }: Row): number | undefined {
  return figures.length < 2 ? undefined : figures[0].median / figures[1].median;
}

/** Empty for a row that has no target. */
export function verdictOf(row: Row): "" | "aim met" | "must met" | "aim missed" | "MUST MISSED" {
  const value = ratioOf(row) ?? row.figures[0].median;
  const meets = (target: number): boolean => (row.better === "higher" ? value >= target : value <= target);
  if (row.aim !== undefined && meets(row.aim)) return "aim met";
  if (row.must !== undefined) return meets(row.must) ? "must met" : "MUST MISSED";
  return row.aim === undefined ? "" : "aim missed";
}
