import js from "@eslint/js";
import { defineConfig } from "eslint/config";
import tseslint from "typescript-eslint";

/** Imports point one way: each folder of src/ may import itself and the folders listed here. */
const MAY_IMPORT = {
  model: [],
  eviction: ["model"],
  ring: ["model"],
  store: ["model", "ring", "eviction"],
  membership: ["model", "ring"],
  replication: ["model", "ring", "eviction", "store", "membership"],
  backends: ["model", "ring", "eviction", "store", "membership", "replication"],
  cache: ["model", "eviction", "backends"],
  auth: ["model", "backends"],
  telemetry: ["model", "backends"],
  rpc: ["model", "ring", "store", "membership", "replication", "backends", "auth", "telemetry"],
  http: ["model", "backends", "auth", "telemetry"],
};
const LAYERS = [...Object.keys(MAY_IMPORT), "node", "cli"];
MAY_IMPORT.node = LAYERS.filter((layer) => layer !== "cli");

/** These are handed their clock, randomness and network, so that the simulator can run them. */
const PURE = ["ring", "store", "membership", "replication"];
const KNOWS_THE_WIRE = ["rpc"];

function layerRules([layer, allowed]) {
  const forbidden = LAYERS.filter((other) => other !== layer && !allowed.includes(other));
  const patterns = [
    {
      regex: `^(\\.\\./)+(${forbidden.join("|")})/`,
      message: `${layer}/ may import only: ${allowed.join(", ")}.`,
    },
  ];
  if (!KNOWS_THE_WIRE.includes(layer)) {
    patterns.push({ regex: "^(\\.\\./)+gen/", message: "Only rpc/ knows the wire types." });
  }
  const rules = { "no-restricted-imports": ["error", { patterns }] };
  if (PURE.includes(layer)) {
    patterns.push({ regex: "^node:(?!buffer$)|grpc", message: "Take it from the Environment." });
    rules["no-restricted-globals"] = [
      "error",
      ...["Date", "performance", "process", "setTimeout", "setInterval", "setImmediate", "crypto"],
    ];
    rules["no-restricted-properties"] = ["error", { object: "Math", property: "random" }];
  }
  return { files: [`src/${layer}/**`], rules };
}

export default defineConfig(
  { ignores: ["gen", "**/dist"] },
  js.configs.recommended,
  {
    files: ["**/*.ts"],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      eqeqeq: "error",
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_" }],
      "@typescript-eslint/switch-exhaustiveness-check": [
        "error",
        { considerDefaultExhaustiveForUnions: true },
      ],
    },
  },
  {
    files: ["src/**/*.ts", "clients/**/*.ts"],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "no-restricted-exports": ["error", { restrictDefaultExports: { direct: true } }],
    },
  },
  {
    // Tests need no annotations, so what they parse or receive may stay untyped.
    files: ["test/**/*.ts"],
    rules: {
      "@typescript-eslint/no-unsafe-argument": "off",
      "@typescript-eslint/no-unsafe-assignment": "off",
      "@typescript-eslint/no-unsafe-call": "off",
      "@typescript-eslint/no-unsafe-member-access": "off",
      "@typescript-eslint/no-unsafe-return": "off",
    },
  },
  {
    files: ["**/*.js", "**/*.mjs"],
    languageOptions: { globals: { process: "readonly", console: "readonly", URL: "readonly" } },
  },
  // The status page runs in a browser; its own tsconfig.json checks the names that it uses.
  { files: ["src/http/status-page/assets/*.js"], rules: { "no-undef": "off" } },
  Object.entries(MAY_IMPORT).map(layerRules),
);
