export * from "../../model/option-checks.js";
