import { openCache } from "../../src/index.js";
import { describeConformance } from "./suite.js";

describeConformance("memory", { shared: false, pins: true }, () =>
  Promise.resolve({ open: (options) => openCache({ ...options, backend: "memory" }) }),
);
